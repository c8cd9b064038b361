package policy

import (
	"crypto/ed25519"
	"encoding/json"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/lestrrat-go/jwx/v2/jwa"
	"github.com/lestrrat-go/jwx/v2/jwk"
	"github.com/lestrrat-go/jwx/v2/jwt"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

const (
	examplePolicies = "../../policies/examples/gatekeeper"
	librarian       = "tests/guests/librarian"
	policyModule    = "guests/examples/policy"

	filterPath = "/v1.0/gatekeeper/filter"
	author     = `"principal":{"id":"u1","roles":["user"]}`
	readABook  = `{` + author + `,"resources":[{"resource":{"kind":"Book","id":"b1"},"actions":["read"]}]}`
)

func TestCheckAndFilterOverHTTP(t *testing.T) {
	t.Parallel()
	audit := filepath.Join(t.TempDir(), "audit.jsonl")
	h := harness.Serve(t, "--policies", examplePolicies, "--audit-log", audit)

	const trace = "4bf92f3577b34da6a3ce929d0e0e4736"
	check := `{` + author + `,"metadata":{},"resources":[
		{"resource":{"kind":"Book","id":"b1","attr":{"authorId":"u1","status":"archived","isbn":"private"}},"actions":["read","update"]},
		{"resource":{"kind":"User","id":"u1"},"actions":["close"]}]}`
	h.Post(harness.CheckPath, check, "traceparent", "00-"+trace+"-00f067aa0ba902b7-01").WantBody(`{"allowed":false,"results":[` +
		`{"resource":{"kind":"Book","id":"b1"},"actions":{"read":"EFFECT_ALLOW","update":"EFFECT_DENY"}},` +
		`{"resource":{"kind":"User","id":"u1"},"actions":{"close":"EFFECT_ALLOW"}}]}`)
	explained := h.Post(harness.CheckPath+"?explain=true", check).Want(200, `"update":"archives do not change (books.yaml:27)"`)

	filter := `{` + author + `,"resource":{"kind":"Book"}}`
	h.Post(filterPath, filter).WantBody(`{"Book":{"authorId":{"eq":"u1"}}}`)
	h.Post(filterPath, `{"principal":{"roles":["admin"]},"resource":{"kind":"Book"}}`).WantBody(`{"Book":{}}`)
	h.Post(filterPath, `{`+author+`,"resource":{"kind":"Book"},"action":"burn"}`).WantBody(`{"Book":{"or":[]}}`)
	h.Post(filterPath+"?format=sql", filter).WantBody(`{"where":"\"authorId\" = ?","params":["u1"]}`)
	h.Post(filterPath+"?format=xml", filter).Want(400, "neither json nor sql")

	for body, want := range map[string]string{
		`{`:                               "the request",
		`{"resources":[]}`:                "principal is missing",
		`{` + author + `,"resources":[]}`: "resources is empty",
		strings.Replace(readABook, `["read"]`, `[]`, 1):             "actions is empty",
		strings.Replace(readABook, `"id":"b1"`, `"attrs":{}`, 1):    `did you mean \"attr\"`,
		strings.Replace(readABook, `"id":"b1"`, `"attr":[1]`, 1):    "not a JSON object",
		strings.Replace(readABook, `"kind":"Book"`, `"kind":""`, 1): "no kind",
	} {
		h.Post(harness.CheckPath, body).Want(400, "ERR_MALFORMED_REQUEST", want)
	}

	content, _ := os.ReadFile(audit)
	lines := strings.Split(strings.TrimSpace(string(content)), "\n")
	if len(lines) != 10 || strings.Contains(string(content), "private") {
		t.Fatalf("the audit log has:\n%s", content)
	}
	version := harness.Decode[struct{ PolicyVersion string }](t, explained.Body).PolicyVersion
	harness.Contains(t, lines[1], `"action":"update"`, `"effect":"EFFECT_DENY"`, "books.yaml:27", `"traceId":"`+trace, `"policyVersion":"`+version+`"`)

	h.Deploy(librarian)
	h.Invoke("librarian", "may/u1/read", "").WantBody(`true {"authorId":{"eq":"u1"}}`)
	h.Invoke("librarian", "may/u2/read", "").WantBody(`false {"authorId":{"eq":"u2"}}`)
}

func awaitAllowed(t *testing.T, h *harness.Host, want string) {
	t.Helper()
	testenv.Eventually(t, "allowed is "+want, func() bool { return strings.Contains(h.Post(harness.CheckPath, readABook).Body, `"allowed":`+want) })
}

func TestAPolicyFolderIsReloaded(t *testing.T) {
	t.Parallel()
	folder := t.TempDir()
	policy := filepath.Join(folder, "p.rego")
	h := harness.Serve(t, "--policies", folder)
	awaitAllowed(t, h, "false")

	harness.WriteFile(t, policy, "package gatekeeper\nallow if input.principal.id in data.readers")
	harness.WriteFile(t, filepath.Join(folder, "readers", "data.json"), `["u1"]`)
	awaitAllowed(t, h, "true")

	harness.WriteFile(t, policy, "package gatekeeper\n\nallow if nonsense(1)")
	h.AwaitOutput("p.rego:3: undefined function nonsense")
	h.Post(harness.CheckPath, readABook).Want(200, `"allowed":true`)
	harness.Contains(t, h.CLI("policy", "list"), "readers/data.json", "refused", "p.rego:3")

	harness.WriteFile(t, policy, "package gatekeeper\nallow if startswith(input.resource.id, \"a\")")
	awaitAllowed(t, h, "false")
	h.Post(filterPath, `{`+author+`,"resource":{"kind":"Book"}}`).Want(422, "ERR_GATEKEEPER_NO_FILTER", "p.rego:2", "startswith")
}

func TestStoredPolicies(t *testing.T) {
	t.Parallel()
	h := harness.Serve(t)
	files := harness.Files(t, map[string]string{
		"good/p.json": `{"resource":"Book","actions":["manage"],"effect":"allow"}`,
		"bad/p.json":  "{\"resource\":\"Book\",\"actions\":[\"manage\"],\n\"effect\":\"maybe\"}",
	})
	h.CLI("policy", "put", filepath.Join(files, "good/p.json"), harness.Guest(t, policyModule))
	if output, err := h.TryCLI("policy", "put", filepath.Join(files, "bad/p.json")); err == nil || !strings.Contains(output, "p.json:2") {
		t.Errorf("a bad policy gave %v: %s", err, output)
	}

	h.Kill()
	h.Restart()
	h.Post(harness.CheckPath, readABook).Want(200, `"allowed":true`)
	visitor := `"principal":{"id":"u1","attr":{"tenant":"a"}}`
	h.Post(harness.CheckPath+"?explain", `{`+visitor+`,"resources":[{"resource":{"kind":"Book","attr":{"tenant":"b"}},"actions":["read"]}]}`).
		Want(200, `"allowed":false`, "another tenant's (policy.wasm)")
	h.Post(filterPath, `{`+visitor+`,"resource":{"kind":"Book"}}`).WantBody(`{"Book":{"not":{"tenant":{"ne":"a"}}}}`)
	harness.Contains(t, h.CLI("policy", "eval", readABook), "EFFECT_ALLOW", "p.json:1")

	h.CLI("policy", "remove", "p.json")
	if output, err := h.TryCLI("policy", "eval", readABook); err == nil || !strings.Contains(output, "no rule allows it") {
		t.Errorf("after removing the policy: %v: %s", err, output)
	}
}

func TestPolicyCommandsWithoutAHost(t *testing.T) {
	t.Parallel()
	run := func(want int, args ...string) string {
		t.Helper()
		cmd := exec.Command(harness.Berth(t), args...)
		cmd.Env = harness.Env(t)
		output, _ := cmd.CombinedOutput()
		if cmd.ProcessState.ExitCode() != want {
			t.Fatalf("berth %v: %s\n%s", args, cmd.ProcessState, output)
		}
		return string(output)
	}
	harness.Contains(t, run(0, "policy", "test", examplePolicies), "9 passed, 0 failed")
	failing := harness.Files(t, map[string]string{"x_test.yaml": "tests:\n- {principal: {id: u}, resource: {kind: Book}, allow: [read]}"})
	harness.Contains(t, run(1, "policy", "test", examplePolicies, failing), "FAIL x_test.yaml:2: no rule allows read")

	bundle := filepath.Join(t.TempDir(), "b.tar.gz")
	run(0, "policy", "build", examplePolicies, "-o", bundle)
	harness.Contains(t, run(0, "policy", "eval", "--policies", bundle, "{principal: {id: u1, roles: [user]}, resource: {kind: Book}}"), `{"authorId":{"eq":"u1"}}`)
	harness.Contains(t, run(2, "policy", "eval", "--policies", bundle, readABook), "EFFECT_DENY")
}

const enforcedPolicy = `package gatekeeper
allow if "admin" in input.principal.roles
allow if { input.resource.kind == "app"; input.resource.id == "librarian"; startswith(input.resource.attr.path, "/note/") }
allow if { input.resource.kind == "topic"; input.resource.id == "news" }
allow if { input.resource.kind == "state"; startswith(input.resource.id, input.principal.id); input.action != "delete" }
allow if { input.resource.kind == "tenant"; input.resource.id == input.principal.id }
deny if { input.resource.kind == "state"; endswith(input.resource.id, "secret") }`

func TestEnforcement(t *testing.T) {
	t.Parallel()
	newKey := func() jwk.Key {
		_, private, _ := ed25519.GenerateKey(nil)
		key, _ := jwk.FromRaw(private)
		_ = key.Set(jwk.KeyIDKey, "k1")
		return key
	}
	key := newKey()
	public, _ := key.PublicKey()
	keys, _ := json.Marshal(map[string][]jwk.Key{"keys": {public}})
	bearer := func(key jwk.Key, subject, audience string, lasts time.Duration, roles ...string) []string {
		token, _ := jwt.NewBuilder().Subject(subject).Audience([]string{audience}).Expiration(time.Now().Add(lasts)).
			Claim("realm", map[string][]string{"roles": roles}).Build()
		signed, err := jwt.Sign(token, jwt.WithKey(jwa.EdDSA, key))
		if err != nil {
			t.Fatal(err)
		}
		return []string{"Authorization", "Bearer " + string(signed)}
	}

	files := harness.Files(t, map[string]string{
		"policies/p.rego": enforcedPolicy,
		"keys.json":       string(keys),
		"config.yaml": `kind: Configuration
apiVersion: dapr.io/v1alpha1
metadata: {name: c}
spec:
  gatekeeper:
    enforce: [invoke, publish, state, tenant]
    jwt: {jwks: keys.json, audience: shop, rolesClaim: realm.roles}`,
	})
	h := harness.Serve(t, "--app-id", "shop", "--policies", filepath.Join(files, "policies"), "--config", filepath.Join(files, "config.yaml"))
	h.Deploy(librarian)
	const state = "/v1.0/state/statestore"

	// As the app.
	h.Post(state, `[{"key":"shop1","value":1}]`).Want(204)
	h.Post(state, `[{"key":"shop1","value":2},{"key":"other","value":2}]`).Want(403, "ERR_PERMISSION_DENIED", "shop to set state other")
	h.Post(state+"/transaction", `{"operations":[{"operation":"delete","request":{"key":"shop1"}}]}`).Want(403)
	h.Post(state+"/bulk", `{"keys":["shop1","shopsecret"]}`).Want(403)
	h.Get(state + "/shop1").WantBody("1")
	h.Get(state + "/shop1?metadata.tenant=shop").Want(204)
	h.Get(state+"/shop1?metadata.tenant=other").Want(403, "use tenant other")
	h.Post("/v1.0/publish/pubsub/news", `{}`).Want(204)
	h.Post("/v1.0/publish/pubsub/gossip", `{}`).Want(403)
	h.Invoke("librarian.default", "note/librarian1", "").Want(200)
	h.Invoke("librarian", "note/shop1", "").Want(403, "code 4", "librarian to set state shop1")
	h.Invoke("librarian", "note/../may/u1/read", "").Want(403, "shop to invoke app librarian")
	h.Post("/v1.0/actors/Cart/1/method/add", "").Want(403, "invoke actor 1")

	// As a token's subject, who does not lend their rights to the app that they call.
	admin := bearer(key, "root", "shop", time.Hour, "admin")
	h.Get(state+"/shop1", admin...).WantBody("1")
	h.Get(state+"/shop1", bearer(key, "alice", "shop", time.Hour)...).Want(403, "alice")
	h.Post("/v1.0/invoke/librarian/method/note/shop1", "", admin...).Want(403, "librarian to set")
	for want, header := range map[string][]string{
		"exp":          bearer(key, "root", "shop", -time.Hour, "admin"),
		"aud":          bearer(key, "root", "another", time.Hour, "admin"),
		"a known key":  bearer(newKey(), "root", "shop", time.Hour, "admin"),
		"a signed JWT": {"Authorization", "Bearer nonsense"},
	} {
		h.Get(state+"/shop1", header...).Want(401, "ERR_BEARER_TOKEN", want)
	}
}

func TestEnforcementCoversOutboundHTTPAndDeadLetters(t *testing.T) {
	t.Parallel()
	server := harness.NewApp(t)
	server.Answer("/", "served")
	server.HandleFunc("/open/onward", func(w http.ResponseWriter, r *http.Request) { http.Redirect(w, r, "/private", http.StatusFound) })
	policy := `package gatekeeper
allow if input.resource.id in {"probe", "steps"}
allow if { input.resource.id == "` + server.URL + `"; startswith(input.resource.attr.path, "/open") }`
	h := harness.Serve(t, "--policies", harness.Files(t, map[string]string{"p.rego": policy}),
		"--config", harness.ConfigWith(t, "{gatekeeper: {enforce: [invoke, publish]}}"))
	h.Deploy(harness.ProbeGuest, "--allow-http", server.URL)
	for path, want := range map[string]string{
		"/open": "200 served", "/private": "does not allow", "/open/../private": "does not allow", "/open/onward": "does not allow",
	} {
		harness.Contains(t, harness.Steps(t, h.API, "probe", `[["fetch","`+server.URL+path+`"]]`)[0], want)
	}

	h.Post(harness.PublishPath+"steps", `[["drop"]]`).Want(204)
	h.AwaitOutput("does not allow probe to publish topic steps.failed")
	harness.Contains(t, h.CLI("pubsub", "dead-letters", "steps.failed", "--json"), "[]")
}
