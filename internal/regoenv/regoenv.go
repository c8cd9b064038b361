// Package regoenv says which of OPA's builtins a policy may use, and bounds
// what they and OPA's interpreter take. The compiler holds source to it, and
// the host holds prebuilt modules to it.
package regoenv

import (
	"fmt"
	"slices"
	"sync"

	"github.com/open-policy-agent/opa/v1/ast"
)

// StrictRule is the name of the rule that, when true, makes a failing builtin fail the evaluation.
const StrictRule = "strict_builtin_errors"

// Generated is the package that holds, with all below it, the Rego that Berth
// writes. That counts on a failing builtin being undefined, and is never strict.
const Generated = "berth"

// The schema builtins are here because they follow a $ref to a URL or a file.
var reachOutside = []string{"http.send", "net.lookup_ip_addr", "json.match_schema", "json.verify_schema"}

// unbounded builtins take a program as an operand. Each has what to use in its place.
var unbounded = map[string]string{
	"strings.render_template": "use sprintf or a template string",
	"rego.parse_module":       "pass the parsed module as input or data",
}

// Check refuses a builtin that can reach outside the sandbox, or whose cost has no bound.
func Check(builtin string) error {
	if slices.Contains(reachOutside, builtin) {
		return fmt.Errorf("%s can reach the network, which a policy may not; pass what it needs as input or data", builtin)
	}
	if instead, found := unbounded[builtin]; found {
		return fmt.Errorf("%s cannot be held to a limit on time and memory, so a policy may not call it; %s", builtin, instead)
	}
	return nil
}

// Capabilities returns OPA's capabilities without the builtins that Check refuses.
var Capabilities = sync.OnceValue(func() *ast.Capabilities {
	capabilities := *ast.CapabilitiesForThisVersion()
	capabilities.AllowNet = []string{}
	capabilities.Builtins = slices.DeleteFunc(slices.Clone(capabilities.Builtins), func(b *ast.Builtin) bool {
		return Check(b.Name) != nil
	})
	return &capabilities
})
