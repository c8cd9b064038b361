package tests

import (
	"path/filepath"
	"testing"

	"github.com/berth/berth/tests/harness"
)

// accessRules lets web call /open, and partner, from another namespace, read /shared.
const accessRules = `
apiVersion: dapr.io/v1alpha1
kind: Configuration
metadata: {name: guarded}
spec:
  accessControl:
    defaultAction: deny
    trustDomain: shop
    policies:
    - {appId: web, namespace: default, trustDomain: shop, operations: [{name: /open/**, httpVerb: [POST], action: allow}, {name: /echo, httpVerb: [POST], action: allow}]}
    - {appId: partner, namespace: other, trustDomain: public, operations: [{name: /shared, httpVerb: [GET], action: allow}]}
`

func accessConfig(t *testing.T) string {
	return filepath.Join(harness.Files(t, map[string]string{"config.yaml": accessRules}), "config.yaml")
}

// checkAccessControl runs against sidecars that find each other in whatever way start arranges.
func checkAccessControl(t *testing.T, start func(args ...string) *harness.Host) {
	config, vault := accessConfig(t), harness.NewApp(t)
	vault.Answer("/open/", "opened")
	vault.Answer("/private/", "secret")
	vault.Answer("/shared", "shared")
	start("--app-id", "vault", "--app-port", vault.Port, "--config", config).AwaitReady()
	web, impostor := start("--app-id", "web", "--config", config), start("--app-id", "web")
	partner := start("NAMESPACE=other", "--app-id", "partner", "--app-port", vault.Port)

	web.Invoke("vault", "open/door", "").WantBody("opened")
	web.Get("/v1.0/invoke/vault/method/open/door").Want(403, "ERR_DIRECT_INVOKE", "spiffe://shop/ns/default/web")
	web.Invoke("vault", "open%2F..%2Fprivate/key", "").Want(403)
	web.Invoke("vault", "private%2F..%2Fopen/door", "").WantBody("opened")
	impostor.Post("/v1.0/invoke/vault/method/open/door", "", "Berth-Trust-Domain", "shop").Want(403, "spiffe://public/ns/default/web")
	partner.Post("/v1.0/invoke/vault.default/method/open/door", "",
		"Dapr-Caller-App-Id", "web", "Dapr-Caller-Namespace", "default", "Berth-Caller", "web.default", "Berth-Trust-Domain", "shop",
	).Want(403, "spiffe://public/ns/other/partner")
	if calls := vault.Calls("/private/"); len(calls) > 0 {
		t.Errorf("a denied call reached the app: %v", calls)
	}

	partner.Get("/v1.0/invoke/vault/method/shared").Want(500, "unknown")
	partner.Get("/v1.0/invoke/vault.default/method/shared").WantBody("shared")
	web.Get("/v1.0/invoke/partner.other/method/shared").Want(403, "needs a policy")
}

func TestAccessControlBetweenSidecars(t *testing.T) {
	t.Parallel()
	checkAccessControl(t, func(args ...string) *harness.Host { return harness.Sidecar(t, args...) })
}

func TestAccessControlWithinOneHost(t *testing.T) {
	t.Parallel()
	h := harness.Serve(t, "--app-id", "web", "--config", accessConfig(t))
	h.Deploy("guests/examples/counter")
	h.Invoke("counter", "echo", "1").WantBody("1")
	h.Invoke("counter", "incr/a", "").Want(403, "spiffe://shop/ns/default/web")
	h.Invoke("counter", "echo%2F..%2Fincr/a", "").Want(403)
}
