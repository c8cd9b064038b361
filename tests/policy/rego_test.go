package policy

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/berth/berth/tests/harness"
)

// awkwardDenials are conditions on a, each with a value for which OPA's own wasm would not deny.
var awkwardDenials = [][2]string{
	{`glob.match("/admin/**", ["/"], a)`, `"/admin/a\nb"`},
	{`net.cidr_contains("10.0.0.0/8", a)`, `"::ffff:10.1.2.3"`},
	{`to_number(a) > 1000`, `"+2000"`},
	{`data.blocked[a]`, `42`},
	{`json.marshal(a) == "{\"a\":1,\"b\":2}"`, `{"b":2,"a":1}`},
}

// ask sends a check and a filter for one action, by a principal with the attribute a.
func ask(h *harness.Host, action, a string) (check, filter harness.Reply) {
	principal := `{"principal":{"id":"u","attr":{"a":` + a + `}},`
	return h.Post(harness.CheckPath, principal+`"resources":[{"resource":{"kind":"K"},"actions":["`+action+`"]}]}`),
		h.Post(filterPath, principal+`"resource":{"kind":"K"},"action":"`+action+`"}`)
}

func policyCommand(t *testing.T, args ...string) string {
	cmd := exec.Command(harness.Berth(t), append([]string{"policy"}, args...)...)
	cmd.Env = harness.Env(t)
	output, _ := cmd.CombinedOutput()
	return string(output)
}

func TestChecksFiltersAndTestsDenyAlike(t *testing.T) {
	t.Parallel()
	policy, tests := "package gatekeeper\nallow := true\n", "package gatekeeper\n"
	for i, c := range awkwardDenials {
		policy += fmt.Sprintf("deny if { input.action == \"a%d\"; a := input.principal.attr.a; %s }\n", i, c[0])
		tests += fmt.Sprintf("test_%d if deny with input as {\"action\": \"a%[1]d\", \"principal\": {\"attr\": {\"a\": %s}}}\n", i, c[1])
	}
	// Only the sandbox has this deadline, so only a test that runs there fails.
	tests += "test_slow if { n := numbers.range(1, 2000); not triple(n) }\ntriple(n) if { some a in n; some b in n; some c in n; [a, b, c] == n }\n"
	folder := harness.Files(t, map[string]string{"p.rego": policy, "p_test.rego": tests, "data.json": `{"blocked":{"42":true}}`})
	harness.Contains(t, policyCommand(t, "test", folder), "5 passed, 1 failed", "test_slow: the guest")

	bundles := t.TempDir()
	policyCommand(t, "build", folder, "-o", filepath.Join(bundles, "b.tar.gz"))
	for _, policies := range []string{folder, bundles} {
		h := harness.Serve(t, "--policies", policies)
		for i, c := range awkwardDenials {
			check, filter := ask(h, fmt.Sprint("a", i), c[1])
			check.Want(200, `"allowed":false`)
			filter.WantBody(`{"K":{"or":[]}}`)
			check, filter = ask(h, fmt.Sprint("a", i), `"harmless"`)
			check.Want(200, `"allowed":true`)
			filter.WantBody(`{"K":{}}`)
		}
	}
}

func TestANewlineInAPathDoesNotPassADeny(t *testing.T) {
	t.Parallel()
	app := harness.NewApp(t)
	app.Answer("/", "served")
	policies := harness.Files(t, map[string]string{"p.rego": "package gatekeeper\nallow := true\n" + `deny if glob.match("/admin/**", ["/"], input.resource.attr.path)`})
	resources := harness.Resources(t, harness.Component("opa", "middleware.http.opa", "rego",
		"package http\ndefault allow := true\n"+`allow := false if glob.match("**/private/**", ["/"], input.request.path)`))
	configuration := harness.ConfigWith(t, `{gatekeeper: {enforce: [invoke]}, httpPipeline: {handlers: [{name: opa, type: middleware.http.opa}]}}`)
	h := harness.Serve(t, "--app-id", "app", "--app-port", app.Port, "--policies", policies, "--resources-path", resources, "--config", configuration)
	h.AwaitReady()
	h.Invoke("app", "open/a%0Ab", "").WantBody("served")
	h.Invoke("app", "admin/a%0Ab", "").Want(403, "ERR_PERMISSION_DENIED")
	h.Invoke("app", "private/a%0Ab", "").Want(403)
}

func TestStrictBuiltinsAndLimitsFailClosed(t *testing.T) {
	t.Parallel()
	const policy = `package gatekeeper
		allow := true
		deny if { input.action == "pay"; to_number(input.principal.attr.a) > 1000 }
		deny if { input.action == "scan"; "10.0.0.1" in net.cidr_expand(input.principal.attr.a) }
		`
	lenient := harness.Serve(t, "--policies", harness.Files(t, map[string]string{"p.rego": policy}))
	check, filter := ask(lenient, "pay", `"lots"`)
	check.Want(200, `"allowed":true`)
	filter.WantBody(`{"K":{}}`)
	check, filter = ask(lenient, "scan", `"11.0.0.0/4"`)
	filter.Want(500, "net.cidr_expand", "128 MiB")
	if strings.Contains(check.Body, "ALLOW") {
		t.Errorf("over the limit: %s", check.Body)
	}

	strict := harness.Serve(t, "--policies", harness.Files(t, map[string]string{"p.rego": policy + "strict_builtin_errors := true"}))
	check, filter = ask(strict, "pay", `"lots"`)
	filter.Want(500, "to_number")
	if strings.Contains(check.Body, "ALLOW") {
		t.Errorf("strict: %s", check.Body)
	}
	check, _ = ask(strict, "pay", `"5"`)
	check.Want(200, `"allowed":true`)

	for rule, says := range map[string]string{
		"strict_builtin_error := true":                "p.rego:2: to make a failing builtin",
		"strict_builtin_errors if input.x":            "p.rego:2: to make a failing builtin",
		`allow if strings.render_template("", input)`: "p.rego:2: strings.render_template cannot be held to a limit",
	} {
		harness.Contains(t, policyCommand(t, "test", harness.Files(t, map[string]string{"p.rego": "package gatekeeper\n" + rule})), says)
	}
}
