package policy

import (
	"strings"
	"testing"

	"github.com/berth/berth/tests/harness"
)

func TestCerbosPoliciesOverHTTP(t *testing.T) {
	t.Parallel()
	h := harness.Serve(t)
	h.CLI("policy", "put", "../../policies/examples/cerbos")

	const check = `{"principal":{"id":"m1","roles":["manager"],"attr":{"ip":"192.0.2.1"}},
		"resources":[{"resource":{"kind":"expense","id":"e1","attr":{"amount":90}},"actions":["approve"]}]}`
	with := func(field string) string { return strings.Replace(check, `"id":"e1"`, `"id":"e1",`+field, 1) }
	h.Post(harness.CheckPath, check).WantBody(`{"allowed":true,"results":[{"resource":{"kind":"expense","id":"e1"},"actions":{"approve":"EFFECT_ALLOW"}}]}`)
	h.Post(harness.CheckPath+"?explain", with(`"scope":"berlin"`)).Want(200, `"approve":"on-site (expense_berlin.yaml:7)"`, "EFFECT_DENY")
	h.Post(harness.CheckPath, with(`"policyVersion":"v2"`)).Want(200, "EFFECT_DENY")
	h.Post(harness.CheckPath, strings.Replace(check, ":90", ":900", 1)).
		Want(200, `"outputs":[{`, `"src":"resource.expense.vdefault#small"`, `"val":"Ask finance about amounts over 500"`)

	h.Post(filterPath, `{"principal":{"id":"m1","roles":["employee","manager"]},"resource":{"kind":"expense","scope":"berlin"}}`).
		WantBody(`{"expense":{"or":[{"claimant":{"eq":"m1"}},{"amount":{"lte":500}}]}}`)
}

func TestAVersionThatIsNotLoadedIsRefused(t *testing.T) {
	t.Parallel()
	h := harness.Serve(t, "--policies", examplePolicies)
	asking := func(field string) string {
		return strings.Replace(readABook, `"id":"b1"`, `"attr":{"authorId":"u1"},`+field, 1)
	}
	h.Post(harness.CheckPath, asking(`"policyVersion":"default"`)).Want(200, "EFFECT_ALLOW")
	h.Post(harness.CheckPath, asking(`"policyVersion":"v2"`)).Want(400, `the only policyVersion for \"Book\" is \"default\"`)
	h.Post(harness.CheckPath, asking(`"scope":"acme"`)).Want(400, "only Cerbos's policies have a scope")
	h.Post(filterPath, `{`+author+`,"resource":{"kind":"Book","policyVersion":"v2"}}`).Want(400, "the only policyVersion")
}
