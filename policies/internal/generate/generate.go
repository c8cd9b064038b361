// Package generate has what the translators of YAML and JSON policies share:
// Rego modules that know where each line came from, and trees of conditions.
package generate

import (
	"github.com/berth/berth/internal/yamlfile"
	"github.com/berth/berth/policies/internal/celrego"
)

// Module is the Rego of one package.
type Module struct {
	Lines []string
	// Origins holds the place that each line was written for.
	Origins []yamlfile.Position
}

// Generator writes modules, and gathers what is wrong with their sources.
type Generator struct {
	celrego.Writer
	// Modules is keyed by package.
	Modules  map[string]*Module
	Problems yamlfile.Problems
}

// Failf notes a problem.
func (g *Generator) Failf(at yamlfile.Position, format string, args ...any) {
	g.Problems.Addf(at, yamlfile.Invalid, format, args...)
}

// Emit adds lines to a package, and the helper rules that have been written for them to the Writer's.
//
// That one needs a plain name. OPA's partial evaluation loses the functions of a
// package such as kinds["a:b"], and takes a call to one as undefined.
func (g *Generator) Emit(pkg string, at yamlfile.Position, lines ...string) {
	g.add(g.Package, at, g.Helpers())
	g.add(pkg, at, lines)
}

func (g *Generator) add(pkg string, at yamlfile.Position, lines []string) {
	if lines == nil {
		return
	}
	if g.Modules == nil {
		g.Modules = map[string]*Module{}
	}
	module := g.Modules[pkg]
	if module == nil {
		module = new(Module)
		g.Modules[pkg], lines = module, append([]string{"package " + pkg}, lines...)
	}
	for _, line := range lines {
		module.Lines, module.Origins = append(module.Lines, line), append(module.Origins, at)
	}
}

// Expression translates a condition in CEL.
func (g *Generator) Expression(at yamlfile.Position, source string, names celrego.Names, reading celrego.Reading) celrego.Body {
	body := celrego.Never
	e, err := g.ParseCondition(source, names)
	if err == nil {
		body, err = g.Holds(e, reading)
	}
	if err != nil {
		g.Failf(at, "in the condition: %v", err)
	}
	return body
}

// Leaf translates the expr of a match.
type Leaf func(expr *yamlfile.Node, reading celrego.Reading) celrego.Body

// Match translates a rule's condition, which may be nil.
func (g *Generator) Match(condition *yamlfile.Node, reading celrego.Reading, leaf Leaf) celrego.Body {
	if condition == nil {
		return celrego.Always
	}
	if script := condition.Get("script"); script != nil {
		g.Failf(script.Position, "script conditions are not supported; write a match")
		return celrego.Never
	}
	var c struct {
		Match *yamlfile.Node `yaml:"match,required"`
	}
	if g.Problems.Add(condition.Decode(&c)); c.Match == nil {
		return celrego.Never
	}
	return g.match(c.Match, reading, leaf)
}

func (g *Generator) match(node *yamlfile.Node, reading celrego.Reading, leaf Leaf) celrego.Body {
	var m struct {
		Expr *yamlfile.Node `yaml:"expr"`
		All  *yamlfile.Node `yaml:"all"`
		Any  *yamlfile.Node `yaml:"any"`
		None *yamlfile.Node `yaml:"none"`
	}
	g.Problems.Add(node.Decode(&m))
	switch {
	case len(node.Fields) != 1:
	case m.Expr != nil:
		return leaf(m.Expr, reading)
	case m.All != nil:
		return celrego.All(g.matches(m.All, reading, leaf)...)
	case m.Any != nil:
		return g.Any(g.matches(m.Any, reading, leaf)...)
	case m.None != nil:
		return g.None(g.matches(m.None, reading.Negated(), leaf)...)
	}
	g.Failf(node.Position, "a match has exactly one of expr, all, any and none")
	return celrego.Never
}

// matches reads a list, which may be under "of".
func (g *Generator) matches(node *yamlfile.Node, reading celrego.Reading, leaf Leaf) (bodies []celrego.Body) {
	if of := node.Get("of"); of != nil && len(node.Fields) == 1 {
		node = of
	}
	if len(node.Items) == 0 {
		g.Failf(node.Position, "all, any and none take a list of matches")
	}
	for _, item := range node.Items {
		bodies = append(bodies, g.match(item, reading, leaf))
	}
	return bodies
}
