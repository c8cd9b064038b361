package config

import (
	"slices"
	"strings"

	"github.com/berth/berth/internal/yamlfile"
)

// The calls that the gatekeeper can stand before.
const (
	EnforceInvoke        = "invoke"
	EnforcePublish       = "publish"
	EnforceState         = "state"
	EnforceTenant        = "tenant"
	EnforceBindings      = "bindings"
	EnforceConfiguration = "configuration"
)

// Gatekeeper says which of an app's own calls the policies must allow. Dapr has no such setting.
type Gatekeeper struct {
	Position yamlfile.Position
	Enforce  []string
	JWT      *JWT
}

// JWT makes the subject of a bearer token the principal, in place of the app.
type JWT struct {
	Position yamlfile.Position
	// JWKS is a URL, or a path from the configuration file.
	JWKS     string `yaml:"jwks,required"`
	Issuer   string `yaml:"issuer"`
	Audience string `yaml:"audience"`
	// RolesClaim may be a path, such as realm_access.roles.
	RolesClaim string `yaml:"rolesClaim"`
	// TenantClaim, which may be a path too, names the tenant of a request at the ingress.
	TenantClaim string `yaml:"tenantClaim"`
	// Required refuses a call at the API ports or the ingress that has no token.
	Required bool `yaml:"required"`
}

// UnmarshalNode makes a misspelling an error, where elsewhere it warns: it would leave calls unguarded.
func (g *Gatekeeper) UnmarshalNode(node *yamlfile.Node) yamlfile.Problems {
	var read struct {
		Enforce []string `yaml:"enforce"`
		JWT     *JWT     `yaml:"jwt"`
	}
	problems := node.Decode(&read)
	for i := range problems {
		problems[i].Severity = yamlfile.Invalid
	}
	if read.Enforce == nil && read.JWT == nil && node.Get("enforce").Scalar() == "" {
		problems.Addf(node.Position, yamlfile.Invalid, "enforce is required, unless there is jwt")
	}
	known := []string{EnforceInvoke, EnforcePublish, EnforceState, EnforceTenant, EnforceBindings, EnforceConfiguration}
	for i, call := range read.Enforce {
		if read.Enforce[i] = strings.ToLower(call); !slices.Contains(known, read.Enforce[i]) {
			problems.Addf(node.Position, yamlfile.Invalid, "enforce takes %s%s", strings.Join(known, ", "), yamlfile.DidYouMean(call, known))
		}
	}
	*g = Gatekeeper{node.Position, read.Enforce, read.JWT}
	return problems
}
