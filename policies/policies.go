// Package policies compiles policies to WebAssembly modules with OPA's ABI.
//
//	program, err := policies.Gatekeeper([]policies.File{{Name: "books.yaml", Content: text}})
//	...
//	wasm, err := program.Wasm()
//
// Errors name the file and line that the author wrote, also where that was not Rego.
package policies

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/bundle"
	"github.com/open-policy-agent/opa/v1/compile"

	"github.com/berth/berth/internal/regoenv"
	"github.com/berth/berth/internal/textfile"
	"github.com/berth/berth/internal/yamlfile"
)

// File is a policy or a data document. Its name is a slash-separated path.
type File struct {
	Name    string `json:"name"`
	Content []byte `json:"content"`
}

// Program is a set of policies that is ready to compile. It is safe for concurrent use.
type Program struct {
	modules     map[string]*ast.Module
	origins     map[string][]yamlfile.Position // for each line of a translated module
	entrypoints []string
	strictRules []string // as entrypoints, which is how a module tells its host
	data        map[string]any

	wasm        func() ([]byte, error)
	interpreter func() (interpreter, error)
}

func newProgram() *Program {
	p := &Program{modules: map[string]*ast.Module{}, origins: map[string][]yamlfile.Position{}, data: map[string]any{}}
	p.wasm = sync.OnceValues(func() ([]byte, error) { return p.compile(p.entrypoints) })
	p.interpreter = sync.OnceValues(p.newInterpreter)
	return p
}

// compileLimit is how long a caller waits, since it may hold a lock.
const compileLimit = time.Minute

// Wasm returns the module. The first call compiles it, and finds errors of type and safety.
//
// It gives up after a minute. OPA's compiler takes no notice of a context, so
// the work goes on in the background, and a later call may get its result.
func (p *Program) Wasm() ([]byte, error) { return inTime(p.wasm) }

// inTime waits for a compilation that keeps its result.
func inTime(compile func() ([]byte, error)) ([]byte, error) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		_, _ = compile()
	}()
	select {
	case <-done:
		return compile()
	case <-time.After(compileLimit):
		return nil, fmt.Errorf("compiling the policies took more than %s; make them smaller, or move long lists to data files", compileLimit)
	}
}

func (p *Program) compile(entrypoints []string) (_ []byte, err error) {
	defer func() {
		if cause := recover(); cause != nil { // no caller could, on this goroutine
			err = fmt.Errorf("OPA's compiler failed: %v", cause)
		}
	}()
	sources := &bundle.Bundle{Data: map[string]any{}}
	for _, name := range slices.Sorted(maps.Keys(p.modules)) {
		sources.Modules = append(sources.Modules, bundle.ModuleFile{URL: name, Path: name, Parsed: p.modules[name].Copy()})
	}
	compiler := compile.New().WithTarget(compile.TargetWasm).WithCapabilities(regoenv.Capabilities()).
		WithBundle(sources).WithEntrypoints(slices.Concat(entrypoints, p.strictRules)...).WithPruneUnused(true)
	if err := compiler.Build(context.Background()); err != nil {
		return nil, p.locate(err)
	}
	return compiler.Bundle().WasmModules[0].Raw, nil
}

// addRego reads Rego 1, or else the older syntax.
func (p *Program) addRego(file File) (*ast.Module, error) {
	text, err := textfile.Decode(file.Content)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", file.Name, err)
	}
	module, err := ast.ParseModuleWithOpts(file.Name, string(text), ast.ParserOptions{RegoVersion: ast.RegoV1})
	if err != nil {
		var olderErr error
		if module, olderErr = ast.ParseModuleWithOpts(file.Name, string(text), ast.ParserOptions{RegoVersion: ast.RegoV0}); olderErr != nil || misread(module) {
			return nil, p.locate(err)
		}
	}
	if p.modules[file.Name] != nil {
		return nil, fmt.Errorf("two of the files are named %s", file.Name)
	}
	p.modules[file.Name] = module
	return module, p.noteStrictness(module)
}

// misread reports whether the older syntax took a keyword for the name of a rule.
func misread(module *ast.Module) bool {
	return slices.ContainsFunc(module.Rules, func(rule *ast.Rule) bool {
		return ast.IsKeywordInRegoVersion(rule.Head.Ref()[0].String(), ast.RegoV1)
	})
}

// addGenerated adds Rego that this package wrote. Its name cannot be a file's.
func (p *Program) addGenerated(name string, lines []string, origins []yamlfile.Position) error {
	name = "<" + name + ">"
	p.origins[name] = origins
	module, err := ast.ParseModuleWithOpts(name, strings.Join(lines, "\n"), ast.ParserOptions{RegoVersion: ast.RegoV1})
	if err != nil {
		return p.locate(err)
	}
	p.modules[name] = module
	return nil
}

// origin returns the place that the author wrote.
func (p *Program) origin(at *ast.Location) yamlfile.Position {
	if at == nil {
		return yamlfile.Position{File: "the policy"}
	}
	if lines := p.origins[at.File]; at.Row >= 1 && at.Row <= len(lines) {
		return lines[at.Row-1]
	}
	return yamlfile.Position{File: at.File, Line: at.Row}
}

// locate rewrites OPA's errors as "file:line: cause".
func (p *Program) locate(err error) error {
	found, ok := errors.AsType[ast.Errors](err)
	if single, isSingle := errors.AsType[*ast.Error](err); !ok && isSingle {
		found = ast.Errors{single}
	} else if !ok {
		return err
	}
	var problems yamlfile.Problems
	for _, e := range found {
		cause := e.Message
		if refused := regoenv.Check(strings.TrimPrefix(cause, "undefined function ")); refused != nil {
			cause = refused.Error()
		}
		problems.Addf(p.origin(e.Location), yamlfile.Invalid, "%s", cause)
	}
	return problems.Sorted()
}

// rulesNamed returns the rules of one name in a package.
func (p *Program) rulesNamed(pkg, name string) (rules []*ast.Rule) {
	for _, file := range slices.Sorted(maps.Keys(p.modules)) {
		if module := p.modules[file]; packageOf(module) == pkg {
			for _, rule := range module.Rules {
				if rule.Head.Ref()[0].String() == name {
					rules = append(rules, rule)
				}
			}
		}
	}
	return rules
}

func packageOf(module *ast.Module) string {
	return strings.TrimPrefix(module.Package.Path.String(), "data.")
}
