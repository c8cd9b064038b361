package cerbos

import (
	"cmp"
	_ "embed"
	"maps"
	"slices"
	"strings"
	"text/template"

	"github.com/berth/berth/internal/yamlfile"
	"github.com/berth/berth/policies/internal/celrego"
)

// Package has the rules allowed and denied, effect and explanation, and outputs if some rule has one.
const Package = "berth.cerbos"

const (
	requestPackage = "berth.request"
	request        = "data." + requestPackage
)

var (
	//go:embed request.rego.tmpl
	requestSource string
	//go:embed verdict.rego.tmpl
	verdictSource string
	//go:embed outputs.rego.tmpl
	outputsSource string
)

// shape is what the templates need to know of the policies.
type shape struct {
	DefaultVersion, DefaultScope         string
	PlainKind, Punctuation               string
	Lenient, HasRolePolicies             bool
	HasParents, HasResources, HasSchemas bool
	PrincipalDepth, ResourceDepth        int
	// DefaultChains holds the scopes that a principal and a resource walk if they name none.
	DefaultChains map[string]string
	// EachRole is a body that binds role, and also the variable RoleName.
	EachRole celrego.Body
	RoleName string
}

// Translate writes the modules, or none if no policy has been added.
func (t *Translator) Translate() {
	for _, name := range slices.Sorted(maps.Keys(t.derivedRoles)) {
		t.writeDerivedRoles(t.derivedRoles[name])
	}
	if len(t.resources)+len(t.principals)+len(t.roles) == 0 {
		t.Modules = nil
		return
	}
	t.checkScopes()
	kinds := map[string]string{}
	for _, k := range sortedKeys(t.resources) {
		t.writeResourcePolicy(k, t.resources[k])
		kinds[t.resources[k].Resource] = k.name
	}
	for _, k := range sortedKeys(t.principals) {
		t.writePrincipalPolicy(k, t.principals[k])
	}
	var listing []key
	for _, k := range sortedKeys(t.roles) {
		if t.writeRolePolicy(k, t.roles[k]); len(t.roles[k].Rules) > 0 {
			listing = append(listing, k)
		}
	}

	for _, kind := range slices.Sorted(maps.Keys(kinds)) {
		t.Emit(tables, yamlfile.Position{}, "kinds["+celrego.Quote(kind)+"].key := "+celrego.Quote(kinds[kind]))
	}
	t.writeParents()
	t.writeVersions()
	engine := t.settings.Engine
	s := shape{
		DefaultVersion: cmp.Or(engine.DefaultPolicyVersion, defaultVersion), DefaultScope: t.settings.defaultScope(),
		PlainKind: plainKind.String(), Punctuation: punctuation.String(),
		Lenient: engine.LenientScopeSearch, HasRolePolicies: listing != nil, HasParents: t.hasParents, HasSchemas: t.hasSchemas, HasResources: len(t.resources) > 0,
		DefaultChains: map[string]string{},
	}
	s.PrincipalDepth, s.DefaultChains["principal"] = t.writeChains("principal_scopes", sortedKeys(t.principals))
	s.ResourceDepth, s.DefaultChains["resource"] = t.writeChains("resource_scopes", append(sortedKeys(t.resources), listing...))
	s.EachRole, s.RoleName = t.eachRole()
	t.render(requestPackage, requestSource, s)
	source := verdictSource
	if t.Entrypoints = []string{"berth/cerbos/effect", "berth/cerbos/explanation"}; t.hasOutputs {
		source, t.Entrypoints = source+outputsSource, append(t.Entrypoints, "berth/cerbos/outputs")
	}
	t.render(Package, source, s)
}

func (t *Translator) render(pkg, source string, s shape) {
	functions := template.FuncMap{"quote": celrego.Quote, "before": func(n int) int { return n - 1 }, "list": func(items ...string) []string { return items }}
	var text strings.Builder
	at := yamlfile.Position{File: "Cerbos's policies"}
	if err := template.Must(template.New(pkg).Funcs(functions).Parse(source)).Execute(&text, s); err != nil {
		t.Failf(at, "%v", err)
	}
	t.Emit(pkg, at, strings.Split(text.String(), "\n")...)
}
