package regoenv

import (
	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/topdown"
	"github.com/open-policy-agent/opa/v1/types"
)

// Builtin is a function that Berth adds to Rego. It runs on the host, for a
// compiled module and for a filter alike.
type Builtin struct {
	// Name is such as "berth.cel.timestamp".
	Name string
	// Type has at most four operands.
	Type *types.Function
	// Cost is asked before each call. Leave it nil if the time and memory that
	// Run takes are in proportion to the size of its operands.
	Cost Estimate
	// Run gives the result. With an error or a nil result the call is undefined.
	// The operands may have any type, whatever Type says, and must not be changed.
	Run func(operands []*ast.Term) (*ast.Term, error)
}

// Register adds a builtin. Call it from an init function.
func Register(b Builtin) {
	declaration := &ast.Builtin{Name: b.Name, Decl: b.Type}
	ast.RegisterBuiltin(declaration)
	run := func(_ topdown.BuiltinContext, operands []*ast.Term, yield func(*ast.Term) error) error {
		result, err := b.Run(operands[:b.Type.Arity()])
		if err != nil || result == nil {
			return err
		}
		return yield(result)
	}
	topdown.RegisterBuiltinFunc(b.Name, run)
	guard(declaration, b.Cost)
}
