package policy

import (
	"testing"

	"github.com/berth/berth/tests/harness"
)

func TestAnotherSpellingOfACallDoesNotPassADeny(t *testing.T) {
	t.Parallel()
	app := harness.NewApp(t)
	app.Answer("/", "served")
	policies := harness.Files(t, map[string]string{"p.rego": `package gatekeeper
allow := true
deny if startswith(input.resource.attr.path, "/shop/admin/")
deny if input.resource.attr.verb == "DELETE"`})
	h := harness.Serve(t, "--app-id", "app", "--app-port", app.Port, "--policies", policies,
		"--config", harness.ConfigWith(t, `{gatekeeper: {enforce: [invoke]}}`))
	h.AwaitReady()
	for _, path := range []string{"shop//admin/x", "%2Fshop/admin/x", "shop/%2fadmin/x", "shop%5Cadmin/x"} {
		h.Invoke("app", path, "").Want(403, "ERR_PERMISSION_DENIED")
	}
	h.Do("GET", "//shop/admin/x", "", "Dapr-App-Id", "app").Want(403, "ERR_PERMISSION_DENIED")
	h.Do("delete", "/v1.0/invoke/app/method/open", "").Want(403, "ERR_PERMISSION_DENIED")
	h.Invoke("app", "open/a%2F%2Fb", "").WantBody("served")
}
