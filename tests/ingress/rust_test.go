package ingress

import (
	"testing"

	"github.com/berth/berth/tests/harness"
)

func TestARustHandlerGetsThePrincipal(t *testing.T) {
	t.Parallel()
	module, issuer := harness.BlocksGuest(t, "rust"), newIssuer(t)
	h := harness.Serve(t, open("--config", issuer.config(t, "", "tenantClaim: org"), "--resources-path", harness.Resources(t,
		harness.Component("configstore", "configuration.berth"), harness.Component("clock", "bindings.cron", "schedule", "@daily")))...)
	h.CLI("deploy", module, "--expose", "/shop")
	web := public(t, h)
	web.Get("/shop/who", issuer.bearer(t, "zoë😀", "org", "acme", "roles", []string{"clerk"})...).Want(200, `zoë😀 ["clerk"] acme {`, `"org":"acme"`)
	web.Get("/shop/who").Want(401, "sign in first")
}
