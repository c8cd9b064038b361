package config

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

func TestSecretsTheirScopesAndReferences(t *testing.T) {
	t.Parallel()
	outside := harness.NewApp(t)
	outside.Answer("/base/hello", "hi")
	dir := harness.Files(t, map[string]string{
		"secrets.json": `{"db":{"password":"s3cret-value"},"open":"sesame","other":"x"}`,
		"config.yaml": `{apiVersion: dapr.io/v1alpha1, kind: Configuration, metadata: {name: c},
  spec: {secrets: {scopes: [{storeName: vault, deniedSecrets: ["db:password"]}]}}}`,
	})
	h := harness.Serve(t, "SHOP_CURRENCY=EUR", "--config", dir+"/config.yaml", "--resources-path", harness.Resources(t,
		harness.Component("vault", "secretstores.local.file", "secretsFile", dir+"/secrets.json"),
		harness.Component("env", "secretstores.local.env", "prefix", "SHOP_"),
		fmt.Sprintf(`---
apiVersion: dapr.io/v1alpha1
kind: HTTPEndpoint
metadata: {name: partner}
spec:
  baseUrl: %s/base
  headers: [{name: authorization, secretKeyRef: {name: "db:password"}}]
auth: {secretStore: vault}
`, outside.URL)))

	h.Get("/v1.0/secrets/vault/open").WantBody(`{"open":"sesame"}`)
	h.Get("/v1.0/secrets/env/CURRENCY").WantBody(`{"CURRENCY":"EUR"}`)
	h.Get("/v1.0/secrets/vault/db:password").Want(403, "ERR_PERMISSION_DENIED")
	h.Get("/v1.0/secrets/vault/bulk").WantBody(`{"open":{"open":"sesame"},"other":{"other":"x"}}`)
	h.Get("/v1.0/secrets/vault/absent").Want(500, "ERR_SECRET_GET")
	h.Get("/v1.0/secrets/none/x").Want(401, "ERR_SECRET_STORE_NOT_FOUND")
	h.Get("/v1.0/invoke/partner/method/hello").WantBody("hi")
	if got := outside.Calls("/base/hello")[0].Header.Get("Authorization"); got != "s3cret-value" {
		t.Errorf("the endpoint's header is %q", got)
	}

	h.Deploy(harness.ProbeGuest, "--allow-secret", "vault/open", "--allow-secret", "vault/db:password")
	got := harness.Steps(t, h.API, "probe", `[["secret","vault","open"],["secret","vault","other"],["secret","vault","db:password"]]`)
	if got[0] != "sesame" || !strings.HasPrefix(got[1], "error 4") || !strings.HasPrefix(got[2], "error 4") {
		t.Errorf("the guest got %q", got)
	}
	if strings.Contains(h.Output()+h.Get("/v1.0/metadata").Body, "s3cret-value") {
		t.Error("a secret is in the log or the metadata")
	}
}

func TestHotReloadKeepsTheLastGoodState(t *testing.T) {
	t.Parallel()
	app := harness.NewApp(t)
	app.Answer("/in", "")
	dir := harness.Resources(t, harness.Component("first", "state.in-memory"))
	h := harness.ServeApp(t, app, "--resources-path", dir)
	h.Post("/v1.0/state/first", `[{"key":"k","value":1}]`).Want(204)

	more := filepath.Join(dir, "more.yml")
	harness.WriteFile(t, more, harness.Component("second", "state.in-memory")+
		"---\napiVersion: dapr.io/v1alpha1\nkind: Subscription\nmetadata: {name: s}\nspec: {pubsubname: pubsub, topic: t, route: /in}\n")
	h.Post(harness.PublishPath+"t", "1").Want(204)
	app.AwaitCalls("/in", 1)
	h.Get("/v1.0/state/second/k").Want(204)

	harness.WriteFile(t, more, harness.Component("second", "state.in-memroy"))
	h.AwaitOutput("last good ones stay")
	harness.Contains(t, h.Output(), "more.yml:", `did you mean \"state.in-memory\"`)
	h.Get("/v1.0/state/second/k").Want(204)
	h.Post(harness.PublishPath+"t", "2").Want(204)
	app.AwaitCalls("/in", 2)

	harness.WriteFile(t, more, "")
	testenv.Eventually(t, "the store is gone", func() bool { return h.Get("/v1.0/state/second/k").Status == 400 })
	h.Get("/v1.0/state/first/k").WantBody("1")
}

func TestAComponentOutsideAnAppsScopeIsAbsent(t *testing.T) {
	t.Parallel()
	h := harness.Serve(t, "--resources-path", harness.Resources(t, harness.Component("statestore", "state.berth")+"scopes: [insider]\n"))
	h.Deploy(harness.CounterGuest, "--app-id", "insider")
	h.Deploy(harness.CounterGuest, "--app-id", "outsider")
	h.Invoke("insider", "incr/k", "").WantBody("1")
	h.Invoke("outsider", "incr/k", "").Want(500, "not configured")
}

func TestTheAPITokenAndAllowLists(t *testing.T) {
	t.Parallel()
	dir := harness.Files(t, map[string]string{"config.yaml": `
apiVersion: dapr.io/v1alpha1
kind: Configuration
metadata: {name: c}
spec:
  api:
    allowed: [{name: state, version: v1.0, protocol: http}, {name: publish, version: v1, protocol: http}]
    denied: [{name: publish, version: v1.0, protocol: http}]
`})
	h := harness.Serve(t, "DAPR_API_TOKEN=open-sesame", "--config", dir+"/config.yaml")
	h.Get("/v1.0/healthz").Want(204)
	h.Get(harness.StatePath+"/k").Want(401, "invalid api token")
	h.Get("/v1.0/invoke/x/method/healthz", "dapr-api-token", "wrong").Want(401)

	token := []string{"dapr-api-token", "open-sesame"}
	h.Get(harness.StatePath+"/k", token...).Want(204)
	h.Post(harness.PublishPath+"t", "1", token...).Want(404, "not allowed")
	h.Get("/v1.0/metadata", token...).Want(404, "not allowed")
	h.Get("/x", append(token, "dapr-app-id", "other")...).Want(404, "not allowed")
	h.CLI("state", "set", "k", "1")
}
