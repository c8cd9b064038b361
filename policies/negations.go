package policies

import (
	"fmt"

	"github.com/open-policy-agent/opa/v1/ast"
)

// aliasNegatedKeys is a last stage for the interpreter's compiler. It rewrites
// `not list[i]` as `not { key = i; list[key] }`.
//
// Where i is unknown, OPA's partial evaluation tries each index in its place, and
// within a negation forgets that it did. The alias makes it keep `0 = i`.
var aliasNegatedKeys = ast.CompilerStageDefinition{
	Name:       "AliasNegatedKeys",
	MetricName: "compile_stage_alias_negated_keys",
	Stage: func(c *ast.Compiler) *ast.Error {
		var negations []*ast.Expr
		for _, module := range c.Modules {
			ast.WalkExprs(module, func(e *ast.Expr) bool {
				if e.IsNegated() {
					negations = append(negations, e)
				}
				return false
			})
		}
		var keys keyAliases
		for _, e := range negations {
			keys.rewrite(e)
		}
		return nil
	},
}

// keyAliases counts the variables that it has made up.
type keyAliases int

func (k *keyAliases) rewrite(negation *ast.Expr) {
	if not, hasBody := negation.Terms.(*ast.Not); hasBody {
		not.Body = k.aliased(not.Body)
		return
	}
	inner := negation.Copy()
	inner.Negated, inner.With = false, nil
	if body := k.aliased(ast.Body{inner}); len(body) > 1 {
		negation.Negated, negation.Terms = false, &ast.Not{Body: body, Location: negation.Location}
	}
}

func (k *keyAliases) aliased(body ast.Body) ast.Body {
	var out []*ast.Expr
	for _, e := range body {
		ast.NewGenericVisitor(func(node any) bool {
			switch node := node.(type) {
			case *ast.ArrayComprehension, *ast.ObjectComprehension, *ast.SetComprehension, *ast.Every, *ast.Not, *ast.With:
				return true // their variables may be their own
			case ast.Ref:
				for i, key := range node[1:] {
					if _, isVar := key.Value.(ast.Var); isVar {
						*k++
						alias := ast.VarTerm(fmt.Sprintf("__key%d__", *k)).SetLocation(key.Location)
						node[1+i], out = alias, append(out, ast.Equality.Expr(alias, key).SetLocation(e.Location))
					}
				}
			}
			return false
		}).Walk(e)
		out = append(out, e)
	}
	return ast.NewBody(out...)
}
