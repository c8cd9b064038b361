package config

import (
	"path"
	"strings"
	"testing"
)

func TestAccessControl(t *testing.T) {
	rules := mustConfigure(t, `
  accessControl:
    defaultAction: allow
    policies:
    - appId: web
      namespace: default
      trustDomain: myDomain
      defaultAction: deny
      operations:
      - {name: /api/admin, action: deny}
      - {name: /api/**, httpVerb: ["*"], action: allow}
      - {name: orders, httpVerb: [GET], action: allow}
      - {name: orders, httpVerb: [put], action: allow}
      - {name: /one/*, httpVerb: [GET], action: allow}
      - {name: /users/*/name, httpVerb: [GET], action: allow}
      - {name: /report-*, httpVerb: [GET], action: allow}
      - {name: /pkg.Service/Say, action: allow}
    - {appId: partner, namespace: other, trustDomain: public, operations: [{name: /open, httpVerb: [GET], action: allow}]}`).AccessControl

	for call, want := range map[string]bool{
		"GET /orders": true, "PUT /ORDERS": true, "GET /orders/7": true, "DELETE /orders": false, "GET /orders7": false,
		"POST /api": true, "POST /api/a/b": true, "GET /api/admin": false, "GET //api//Admin/": false, `GET /api\admin/x`: false,
		"GET /one": true, "GET /one/a": true, "GET /one/a/b": false,
		"GET /users/7/name": true, "GET /users/7/email": false, "GET /report-2026": true, "GET /": false,
		" /pkg.Service/Say": true, " /pkg.service/say": false, "POST /pkg.Service/Say": false,
	} {
		verb, path, _ := strings.Cut(call, " ")
		equal(t, call, rules.Allows(Invocation{AppID: "web", Namespace: "default", TrustDomain: "mydomain", Verb: verb, Path: path}), want)
	}
	for call, want := range map[Invocation]bool{
		{AppID: "web", Namespace: "default", TrustDomain: "public", Path: "/x"}:                       true,
		{AppID: "web", Namespace: "other", TrustDomain: "mydomain", Path: "/orders", Foreign: true}:   false,
		{AppID: "partner", Namespace: "other", TrustDomain: "public", Path: "/open", Foreign: true}:   true,
		{AppID: "partner", Namespace: "other", TrustDomain: "public", Path: "/closed", Foreign: true}: false,
	} {
		call.Verb = "GET"
		equal(t, call.AppID+"."+call.Namespace+call.Path, rules.Allows(call), want)
	}
}

func TestAccessControlDeniesOnceItSaysAnything(t *testing.T) {
	call := Invocation{AppID: "a", Namespace: "default", TrustDomain: "public", Verb: "GET", Path: "/"}
	equal(t, "no list", mustConfigure(t).AccessControl.Allows(call), true)
	listed := mustConfigure(t, " {accessControl: {policies: [{appId: b, namespace: default, trustDomain: public}]}}")
	equal(t, "no default action", listed.AccessControl.Allows(call), false)
}

func FuzzSegmentMatches(f *testing.F) {
	f.Add("a*b*", "aXbb")
	f.Add("*ab", "aab")
	f.Fuzz(func(t *testing.T, pattern, segment string) {
		if strings.ContainsAny(pattern+segment, `/\?[`) {
			t.Skip("path.Match gives these a meaning")
		}
		if want, _ := path.Match(pattern, segment); segmentMatches(pattern, segment) != want {
			t.Errorf("%q on %q: want %t", pattern, segment, want)
		}
	})
}
