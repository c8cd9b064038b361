package cerbos

import (
	"cmp"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/berth/berth/internal/yamlfile"
	"github.com/berth/berth/policies/internal/celrego"
)

type file struct {
	APIVersion  string         `yaml:"apiVersion"`
	Schema      string         `yaml:"$schema"`
	Description string         `yaml:"description"`
	Disabled    bool           `yaml:"disabled"`
	Metadata    *yamlfile.Node `yaml:"metadata"`
	// OlderVariables are local ones, in the place that Cerbos first had for them.
	OlderVariables *yamlfile.Node `yaml:"variables"`

	Resource     *resourcePolicy  `yaml:"resourcePolicy"`
	Principal    *principalPolicy `yaml:"principalPolicy"`
	Role         *rolePolicy      `yaml:"rolePolicy"`
	DerivedRoles *derivedRoles    `yaml:"derivedRoles"`
	Variables    *export          `yaml:"exportVariables"`
	Constants    *export          `yaml:"exportConstants"`
}

// declarations are the variables and constants that a document's conditions can use.
type declarations struct {
	yamlfile.Position
	Variables imports `yaml:"variables"`
	Constants imports `yaml:"constants"`
	older     *yamlfile.Node
}

func (d *declarations) place() yamlfile.Position { return d.Position }

type imports struct {
	Import []string       `yaml:"import"`
	Local  *yamlfile.Node `yaml:"local"`
}

type export struct {
	yamlfile.Position
	Name        string         `yaml:"name,required"`
	Definitions *yamlfile.Node `yaml:"definitions"`
}

func (e *export) place() yamlfile.Position { return e.Position }

type policy struct {
	declarations
	Version          string `yaml:"version"`
	Scope            string `yaml:"scope"`
	ScopePermissions string `yaml:"scopePermissions" oneof:"SCOPE_PERMISSIONS_UNSPECIFIED SCOPE_PERMISSIONS_OVERRIDE_PARENT SCOPE_PERMISSIONS_REQUIRE_PARENTAL_CONSENT_FOR_ALLOWS"`
}

// needsConsent reports whether the policy can only narrow what its parent allows.
func (p *policy) needsConsent() bool {
	return strings.HasSuffix(p.ScopePermissions, "CONSENT_FOR_ALLOWS")
}

type rule struct {
	yamlfile.Position
	Name      string         `yaml:"name"`
	Condition *yamlfile.Node `yaml:"condition"`
	Output    *output        `yaml:"output"`
}

// label is how an explanation names the rule.
func (r rule) label() string {
	if r.Name == "" {
		return celrego.Quote(r.String())
	}
	return celrego.Quote(r.Name + " (" + r.String() + ")")
}

type output struct {
	yamlfile.Position
	// Expr is the older spelling of When.Activated.
	Expr *yamlfile.Node `yaml:"expr"`
	When struct {
		Activated *yamlfile.Node `yaml:"ruleActivated"`
		NotMet    *yamlfile.Node `yaml:"conditionNotMet"`
	} `yaml:"when"`
}

type effectRule struct {
	rule
	Effect string `yaml:"effect,required" oneof:"EFFECT_ALLOW EFFECT_DENY"`
}

type resourcePolicy struct {
	policy
	Resource           string         `yaml:"resource,required"`
	ImportDerivedRoles []string       `yaml:"importDerivedRoles"`
	Rules              []resourceRule `yaml:"rules"`
	Schemas            struct {
		Principal *schemaRef `yaml:"principalSchema"`
		Resource  *schemaRef `yaml:"resourceSchema"`
	} `yaml:"schemas"`
}

type resourceRule struct {
	effectRule
	Actions      []string `yaml:"actions,required"`
	Roles        []string `yaml:"roles"`
	DerivedRoles []string `yaml:"derivedRoles"`
}

type schemaRef struct {
	yamlfile.Position
	Ref        string `yaml:"ref,required"`
	IgnoreWhen struct {
		Actions []string `yaml:"actions"`
	} `yaml:"ignoreWhen"`
}

type principalPolicy struct {
	policy
	Principal string `yaml:"principal,required"`
	Rules     []struct {
		Resource string `yaml:"resource,required"`
		Actions  []struct {
			effectRule
			Action string `yaml:"action,required"`
		} `yaml:"actions,required"`
	} `yaml:"rules"`
}

type rolePolicy struct {
	policy
	Role        string     `yaml:"role,required"`
	ParentRoles []string   `yaml:"parentRoles"`
	Rules       []roleRule `yaml:"rules"`
}

type roleRule struct {
	rule
	Resource     string   `yaml:"resource,required"`
	AllowActions []string `yaml:"allowActions,required"`
}

type derivedRoles struct {
	declarations
	Name        string        `yaml:"name,required"`
	Definitions []derivedRole `yaml:"definitions,required"`
}

type derivedRole struct {
	yamlfile.Position
	Name        string         `yaml:"name,required"`
	ParentRoles []string       `yaml:"parentRoles,required"`
	Condition   *yamlfile.Node `yaml:"condition"`
	// holds is the condition, once it is translated.
	holds celrego.Body
}

// key names a policy among those of its type.
type key struct{ name, version, scope string }

func (k key) in(pkg string) string {
	return pkg + "[" + celrego.Quote(k.name) + "][" + celrego.Quote(k.version) + "][" + celrego.Quote(k.scope) + "]"
}

func sortedKeys[P any](policies map[key]P) []key {
	return slices.SortedFunc(maps.Keys(policies), func(a, b key) int {
		return cmp.Or(cmp.Compare(a.name, b.name), cmp.Compare(a.version, b.version), cmp.Compare(a.scope, b.scope))
	})
}

var (
	validVersion = regexp.MustCompile(`^\w+$`)
	validScope   = regexp.MustCompile(`^([0-9a-zA-Z][\w-]*(\.\w[\w-]*)*)?$`)

	// Cerbos files a kind of this shape under a name that has _ for its punctuation, so a:b is also a-b.
	plainKind   = regexp.MustCompile(`^[[:alpha:]][\w@./-]*(:[[:alpha:]][\w@./-]*)*$`)
	punctuation = regexp.MustCompile(`[^\w.]+`)
)

func kindKey(kind string) string {
	if plainKind.MatchString(kind) {
		return punctuation.ReplaceAllString(kind, "_")
	}
	return kind
}

func (t *Translator) keyOf(p *policy, written, name string) key {
	if p.Scope == "." {
		p.Scope = ""
	}
	switch {
	case strings.ContainsAny(written, "!*?[]{}"):
		t.Failf(p.Position, "a policy is for one resource, principal or role, whose name has none of !*?[]{}")
	case !validVersion.MatchString(p.Version):
		t.Failf(p.Position, "a policy needs a version of letters, digits and _, such as default")
	case !validScope.MatchString(p.Scope):
		t.Failf(p.Position, "a scope is names with dots between them, such as acme.hr")
	case len(lineage(p.Scope)) > maxScopeDepth+1:
		t.Failf(p.Position, "a scope has at most %d parts", maxScopeDepth)
	}
	return key{name, p.Version, p.Scope}
}
