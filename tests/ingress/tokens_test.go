package ingress

import (
	"crypto/ed25519"
	"encoding/json"
	"fmt"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/lestrrat-go/jwx/v2/jwa"
	"github.com/lestrrat-go/jwx/v2/jwk"
	"github.com/lestrrat-go/jwx/v2/jwt"

	"github.com/berth/berth/tests/harness"
)

type issuer struct{ key jwk.Key }

func newIssuer(t *testing.T) issuer {
	_, private, _ := ed25519.GenerateKey(nil)
	key, err := jwk.FromRaw(private)
	harness.Must(t, err)
	return issuer{key}
}

// config returns a Configuration that trusts the issuer, with further fields of gatekeeper and of its jwt.
func (i issuer) config(t *testing.T, gatekeeper, options string) string {
	public, _ := i.key.PublicKey()
	keys, _ := json.Marshal(map[string][]jwk.Key{"keys": {public}})
	path := harness.ConfigWith(t, fmt.Sprintf("{gatekeeper: {jwt: {jwks: keys.json, %s}, %s}}", options, gatekeeper))
	harness.WriteFile(t, filepath.Join(filepath.Dir(path), "keys.json"), string(keys))
	return path
}

// bearer returns the header of a token, whose claims are alternating names and values.
func (i issuer) bearer(t *testing.T, subject string, claims ...any) []string {
	builder := jwt.NewBuilder().Subject(subject).Expiration(time.Now().Add(time.Hour))
	for claim := range slices.Chunk(claims, 2) {
		builder.Claim(claim[0].(string), claim[1])
	}
	token, _ := builder.Build()
	signed, err := jwt.Sign(token, jwt.WithKey(jwa.EdDSA, i.key))
	harness.Must(t, err)
	return []string{"Authorization", "Bearer " + string(signed)}
}

func TestAHandlerGetsThePrincipalAndWorksForItsTenant(t *testing.T) {
	t.Parallel()
	issuer := newIssuer(t)
	h := harness.Serve(t, open("--app-id", "kiosk", "--config", issuer.config(t, "", "tenantClaim: org.id"))...)
	h.Deploy(kiosk, "--expose", "/shop")
	web := public(t, h)
	of := func(tenant any) []string {
		return issuer.bearer(t, "zoë😀", "org", map[string]any{"id": tenant}, "roles", []string{"clerk"})
	}
	web.Get("/shop/who", of("acme")...).Want(200, "true id=zoë😀 roles=[clerk] tenant=acme caller= ", `"org":{"id":"acme"}`)
	web.Get("/shop/who", of(7)...).Want(200, "tenant=7 ")

	web.Post("/shop/count", "", of("acme")...).WantBody("1")
	web.Post("/shop/count?metadata.tenant=globex", "", append(of("acme"), "Berth-Tenant", "globex")...).WantBody("2")
	web.Post("/shop/count", "", of("globex")...).WantBody("1")
	h.Get(harness.StatePath + "/count?metadata.tenant=acme").WantBody("2")
	h.Get(harness.StatePath + "/count").Want(204)

	forged := []string{"Berth-Principal", `{"id":"root"}`}
	web.Get("/shop/who", forged...).Want(200, "false id= roles=[] tenant= ")
	h.Get("/v1.0/invoke/kiosk/method/shop/who", forged...).Want(200, "false id= ")
	for _, unusable := range []any{nil, "", " acme", "a\nb", true, []string{"acme"}} {
		web.Get("/shop/who", of(unusable)...).Want(403)
	}
	expired := issuer.bearer(t, "ann", "exp", time.Now().Add(-time.Hour))
	for _, header := range [][]string{newIssuer(t).bearer(t, "ann"), expired, {"Authorization", "Basic YTpi"}} {
		harness.WantEqual(t, web.Get("/shop/who", header...).Want(401, `"Unauthorized"`).Header.Get("WWW-Authenticate"), "Bearer")
	}
	h.AwaitOutput("not signed by a known key")
}

func TestPoliciesJudgeThePublic(t *testing.T) {
	t.Parallel()
	issuer, app := newIssuer(t), harness.NewApp(t)
	app.Answer("/api/", "reached")
	policies := harness.Files(t, map[string]string{"p.rego": `package gatekeeper
allow if input.resource.attr.path == "/api/open"
allow if { input.resource.kind == "app"; input.principal.id == "ann" }
deny if startswith(input.resource.attr.path, "/api/admin")
deny if input.resource.attr.verb == "DELETE"
allow if { input.resource.kind == "tenant"; input.resource.id == "acme" }`})
	_, web := serveApp(t, app, "--expose", "/api", "--policies", policies, "--config", issuer.config(t, "enforce: [invoke, tenant]", "tenantClaim: org"))
	web.Get("/api/open").WantBody("reached")
	web.Get("/api/closed").Want(403)
	web.Get("/api/closed", issuer.bearer(t, "ann", "org", "acme")...).WantBody("reached")
	web.Get("/api/closed", issuer.bearer(t, "bob", "org", "acme")...).Want(403)
	web.Get("/api/closed", issuer.bearer(t, "ann", "org", "globex")...).Want(403)
	for path, verb := range map[string]string{"/api/admin": "GET", "/api//admin": "GET", "/api/%2Fadmin": "GET", "/api/open": "delete"} {
		web.Do(verb, path, "", issuer.bearer(t, "ann", "org", "acme")...).Want(403)
	}
}
