package policies

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/rego"
	"github.com/open-policy-agent/opa/v1/topdown"

	"github.com/berth/berth/internal/regoenv"
)

// RegoTest is a rule whose name starts with test_. It passes if it is true.
type RegoTest struct {
	// Name has the file and line too.
	Name string
	// Entrypoint is the rule's, in the module from [Program.TestWasm].
	Entrypoint string

	path      ast.Ref
	duplicate bool
}

// Outcome returns nil if the test passed, given how its evaluation went.
func (t RegoTest) Outcome(isTrue bool, err error) error {
	switch {
	case t.duplicate:
		return errors.New("another test has this name, and either would pass for both")
	case err == nil && !isTrue:
		return errors.New("the rule is not true")
	}
	return err
}

// Tests returns the program's, in the order of their files and lines.
func (p *Program) Tests() (tests []RegoTest) {
	for _, file := range slices.Sorted(maps.Keys(p.modules)) {
		for _, rule := range p.modules[file].Rules {
			if name := rule.Head.Ref()[0].String(); strings.HasPrefix(name, "test_") && len(rule.Head.Args) == 0 {
				tests = append(tests, RegoTest{
					Name:       fmt.Sprintf("%s: %s", p.origin(rule.Location), name),
					Entrypoint: entrypointOf(rule),
					path:       rule.Module.Package.Path.Append(ast.StringTerm(name)),
					duplicate:  len(p.rulesNamed(packageOf(rule.Module), name)) > 1,
				})
			}
		}
	}
	return tests
}

// TestWasm compiles a module with an entrypoint for each of [Program.Tests].
func (p *Program) TestWasm() ([]byte, error) {
	entrypoints := map[string]bool{}
	for _, test := range p.Tests() {
		entrypoints[test.Entrypoint] = true
	}
	return inTime(sync.OnceValues(func() ([]byte, error) { return p.compile(slices.Sorted(maps.Keys(entrypoints))) }))
}

// Test runs each of [Program.Tests] in OPA's interpreter, as `opa test` does,
// and reports it with a nil error if it is true.
func (p *Program) Test(ctx context.Context, report func(name string, err error)) {
	for _, test := range p.Tests() {
		var results rego.ResultSet
		err := regoenv.Interpret(ctx, p.strictAt, func(ctx context.Context, limits topdown.QueryTracer) error {
			query, err := p.query(strings.TrimPrefix(test.path.String(), "data."), rego.QueryTracer(limits))
			if err == nil {
				results, err = query.Eval(ctx)
			}
			return err
		})
		report(test.Name, test.Outcome(len(results) > 0, err))
	}
}
