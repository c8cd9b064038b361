// Package cerbos translates the policies of Cerbos (api.cerbos.dev/v1) to Rego.
//
// Each policy becomes a package, which a check finds by its name, version and
// scope. The package berth.cerbos walks the scopes and gives the verdict.
package cerbos

import (
	"cmp"
	"encoding/json"
	"path"
	"slices"
	"strings"

	"github.com/berth/berth/internal/yamlfile"
	"github.com/berth/berth/policies/internal/celhost"
	"github.com/berth/berth/policies/internal/celrego"
	"github.com/berth/berth/policies/internal/generate"
	"github.com/berth/berth/policies/internal/schema"
)

const (
	apiVersion     = "api.cerbos.dev/v1"
	defaultVersion = "default"
	schemasFolder  = "_schemas"
)

// Translator gathers documents, which may refer to each other, and then translates them.
type Translator struct {
	generate.Generator
	// Entrypoints are those that the modules have.
	Entrypoints []string

	settings     settings
	schemas      map[string]json.RawMessage
	resources    map[key]*resourcePolicy
	principals   map[key]*principalPolicy
	roles        map[key]*rolePolicy
	derivedRoles map[string]*derivedRoles
	variables    map[string]*export
	constants    map[string]*export
	// hasParents says that some role stands for others too.
	hasParents             bool
	hasOutputs, hasSchemas bool
}

// New returns a Translator without policies.
func New() *Translator {
	t := &Translator{
		schemas: map[string]json.RawMessage{}, resources: map[key]*resourcePolicy{}, principals: map[key]*principalPolicy{},
		roles: map[key]*rolePolicy{}, derivedRoles: map[string]*derivedRoles{}, variables: map[string]*export{}, constants: map[string]*export{},
	}
	t.Writer = celrego.Writer{Prefix: "condition", Package: "berth.cerbos_conditions", Dialect: celhost.Cerbos}
	return t
}

// Owns reports whether a document is a policy of Cerbos's, or its settings.
func Owns(document *yamlfile.Node) bool {
	version := cmp.Or(document.Get("apiVersion"), document.Get("api_version"))
	return strings.EqualFold(version.Scalar(), apiVersion) || version == nil && isSettings(document)
}

func inFolder(file, folder string) bool {
	return slices.Contains(strings.Split(path.Dir(file), "/"), folder)
}

// IsSchema reports whether a file is in the folder that Cerbos keeps for schemas.
func IsSchema(file string) bool { return inFolder(file, schemasFolder) }

// IsTestData reports whether a file is in a folder that Cerbos passes over.
func IsTestData(file string) bool { return inFolder(file, "testdata") }

// AddSchema adds a file for which IsSchema holds.
func (t *Translator) AddSchema(file string, documents []*yamlfile.Node, problems yamlfile.Problems) {
	if !strings.EqualFold(path.Ext(file), ".json") {
		return
	}
	_, name, _ := strings.Cut("/"+file, "/"+schemasFolder+"/")
	switch t.Problems.Add(problems); {
	case problems != nil:
	case len(documents) != 1:
		t.Failf(yamlfile.Position{File: file}, "a schema is one JSON document")
	case t.schemas[schema.Scheme+name] != nil:
		t.Failf(yamlfile.Position{File: file}, "another %s folder has a schema named %s", schemasFolder, name)
	default:
		t.schemas[schema.Scheme+name] = documents[0].JSON()
	}
}

// Add reads a document that this package Owns.
func (t *Translator) Add(document *yamlfile.Node) {
	if isSettings(document) {
		t.addSettings(document)
		return
	}
	var f file
	if problems := withoutUnderscores(document, true).Decode(&f); problems != nil {
		t.Problems.Add(problems)
		return
	}
	count := 0
	for _, present := range []bool{f.Resource != nil, f.Principal != nil, f.Role != nil, f.DerivedRoles != nil, f.Variables != nil, f.Constants != nil} {
		if present {
			count++
		}
	}
	switch {
	case count != 1:
		t.Failf(document.Position, "a policy has exactly one of resourcePolicy, principalPolicy, rolePolicy, derivedRoles, exportVariables and exportConstants")
	case f.Disabled:
	case f.Resource != nil:
		f.Resource.older = f.OlderVariables
		define(t, t.resources, t.keyOf(&f.Resource.policy, f.Resource.Resource, kindKey(f.Resource.Resource)), f.Resource)
	case f.Principal != nil:
		f.Principal.older = f.OlderVariables
		define(t, t.principals, t.keyOf(&f.Principal.policy, f.Principal.Principal, f.Principal.Principal), f.Principal)
	case f.Role != nil:
		f.Role.older, f.Role.Version = f.OlderVariables, cmp.Or(f.Role.Version, defaultVersion)
		t.hasParents = t.hasParents || len(f.Role.ParentRoles) > 0
		define(t, t.roles, t.keyOf(&f.Role.policy, f.Role.Role, f.Role.Role), f.Role)
	case f.DerivedRoles != nil:
		f.DerivedRoles.older = f.OlderVariables
		define(t, t.derivedRoles, f.DerivedRoles.Name, f.DerivedRoles)
	case f.Variables != nil:
		define(t, t.variables, f.Variables.Name, f.Variables)
	default:
		define(t, t.constants, f.Constants.Name, f.Constants)
	}
}

type placed interface{ place() yamlfile.Position }

func define[K comparable, P placed](t *Translator, all map[K]P, name K, definition P) {
	if first, taken := all[name]; taken {
		t.Failf(definition.place(), "this is defined at %s too", first.place())
		return
	}
	all[name] = definition
}

// withoutUnderscores lets a field be spelt parent_roles as well as parentRoles. It leaves the author's own names alone.
func withoutUnderscores(node *yamlfile.Node, top bool) *yamlfile.Node {
	renamed := *node
	renamed.Items, renamed.Fields = slices.Clone(node.Items), slices.Clone(node.Fields)
	for i, item := range node.Items {
		renamed.Items[i] = withoutUnderscores(item, false)
	}
	for i, field := range node.Fields {
		renamed.Fields[i].Name = strings.ReplaceAll(field.Name, "_", "")
		name := strings.ToLower(field.Name)
		if name != "local" && (name != "definitions" || field.Value.Kind != yamlfile.Mapping) && (name != "variables" || !top) {
			renamed.Fields[i].Value = withoutUnderscores(field.Value, false)
		}
	}
	return &renamed
}
