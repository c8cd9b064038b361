// Package regoenv says which of OPA's builtins a policy may use. The compiler
// holds source to it, and the host holds prebuilt modules to it.
package regoenv

import (
	"fmt"
	"slices"
	"sync"

	"github.com/open-policy-agent/opa/v1/ast"
)

// The schema builtins are here because they follow a $ref to a URL or a file.
var reachOutside = []string{"http.send", "net.lookup_ip_addr", "json.match_schema", "json.verify_schema"}

// Check refuses a builtin that can reach outside the sandbox.
func Check(builtin string) error {
	if slices.Contains(reachOutside, builtin) {
		return fmt.Errorf("%s can reach the network, which a policy may not; pass what it needs as input or data", builtin)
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
