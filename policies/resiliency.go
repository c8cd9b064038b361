package policies

import (
	"cmp"
	_ "embed"
	"fmt"

	"github.com/berth/berth/policies/internal/celrego"
)

//go:embed builtin/resiliency.rego
var builtInResiliency []byte

const resiliencyPackage = "resiliency"

// Resiliency reads a module of "package resiliency". Whichever of the rules
// retry, trip and admit it has become the entrypoints "resiliency/retry" and so on.
func Resiliency(file File) (*Program, error) {
	p := newProgram()
	if _, err := p.addRego(file); err != nil {
		return nil, err
	}
	if p.findHooks(); p.entrypoints == nil {
		return nil, fmt.Errorf("%s: a resiliency module needs a rule named retry, trip or admit in package resiliency", file.Name)
	}
	return p, nil
}

// BuiltInResiliency returns the module that follows Dapr's retry policies, and
// trips a breaker by the given CEL expression. An empty one is Dapr's default.
func BuiltInResiliency(trip string) (*Program, error) {
	writer := celrego.Writer{Prefix: "trip", Variables: map[string]celrego.Value{}}
	for _, counter := range []string{"requests", "totalSuccesses", "totalFailures", "consecutiveSuccesses", "consecutiveFailures"} {
		writer.Variables[counter] = celrego.Value{Rego: "input.counts." + counter, Type: celrego.Int}
	}
	body, err := writer.Condition(cmp.Or(trip, "consecutiveFailures > 5"))
	if err != nil {
		return nil, err
	}

	p := newProgram()
	lines := []string{"package " + resiliencyPackage, "default trip := false", "trip if { " + string(body) + " }"}
	if err := p.addGenerated("trip", append(lines, writer.Helpers()...), nil); err != nil {
		return nil, err
	}
	if _, err := p.addRego(File{"resiliency.rego", builtInResiliency}); err != nil {
		return nil, err
	}
	p.findHooks()
	return p, nil
}

func (p *Program) findHooks() {
	for _, hook := range []string{"retry", "trip", "admit"} {
		if p.rulesNamed(resiliencyPackage, hook) != nil {
			p.entrypoints = append(p.entrypoints, resiliencyPackage+"/"+hook)
		}
	}
}
