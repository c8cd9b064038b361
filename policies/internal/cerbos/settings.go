package cerbos

import (
	"bytes"
	"strings"

	"github.com/berth/berth/internal/yamlfile"
)

// settings are the blocks of Cerbos's configuration that change what policies mean.
type settings struct {
	yamlfile.Position
	Engine struct {
		DefaultPolicyVersion string         `yaml:"defaultPolicyVersion"`
		DefaultScope         string         `yaml:"defaultScope"`
		LenientScopeSearch   bool           `yaml:"lenientScopeSearch"`
		StrictEvaluation     bool           `yaml:"strictEvaluation"`
		Globals              *yamlfile.Node `yaml:"globals"`
	} `yaml:"engine"`
	Schema struct {
		Enforcement string `yaml:"enforcement" oneof:"none warn reject"`
	} `yaml:"schema"`
}

func isSettings(document *yamlfile.Node) bool {
	return document.Get("apiVersion") == nil && (document.Get("engine") != nil || document.Get("schema") != nil)
}

func (t *Translator) addSettings(document *yamlfile.Node) {
	if t.settings.File != "" {
		t.Failf(document.Position, "Cerbos's settings are at %s already", t.settings.Position)
		return
	}
	t.Problems.Add(document.Decode(&t.settings))
	if globals := t.settings.Engine.Globals; globals != nil && globals.Kind != yamlfile.Mapping {
		t.Failf(globals.Position, "globals are a mapping from names to values")
	}
	if t.settings.Engine.StrictEvaluation {
		t.Failf(document.Position, "engine.strictEvaluation is not supported")
	}
	if bytes.Contains(document.JSON(), []byte("${")) {
		t.Failf(document.Position, "environment variables are not supported in Cerbos's settings; write the value")
	}
}

func (s settings) defaultScope() string { return strings.TrimPrefix(s.Engine.DefaultScope, ".") }

func (s settings) enforcesSchemas() bool {
	return s.Schema.Enforcement == "" || s.Schema.Enforcement == "reject"
}
