package harness

import (
	"path/filepath"
	"testing"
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

// AccessConfig writes a Configuration with the rules above, and returns its path.
func AccessConfig(t *testing.T) string {
	return filepath.Join(Files(t, map[string]string{"config.yaml": accessRules}), "config.yaml")
}

// CheckAccessControl runs against sidecars that find each other in whatever way start arranges.
func CheckAccessControl(t *testing.T, start func(args ...string) *Host) {
	config, vault := AccessConfig(t), NewApp(t)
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
