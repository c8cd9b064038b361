package policies

import (
	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/rego"
	"github.com/open-policy-agent/opa/v1/storage"
	"github.com/open-policy-agent/opa/v1/storage/inmem"

	"github.com/berth/berth/internal/regoenv"
)

// interpreter is the program in OPA's own evaluator, which filters need.
type interpreter struct {
	compiler *ast.Compiler
	store    storage.Store
}

func (p *Program) newInterpreter() (interpreter, error) {
	compiler := ast.NewCompiler().WithCapabilities(regoenv.Capabilities()).WithStageAfterID(ast.StageCheckDeprecatedBuiltins, aliasNegatedKeys)
	if compiler.Compile(withPlainFunctions(compiler, p.modules)); compiler.Failed() {
		return interpreter{}, p.locate(compiler.Errors)
	}
	return interpreter{compiler, inmem.NewFromObject(p.data)}, nil
}

// query asks whether the rule at a path below data is true.
func (p *Program) query(path string, options ...func(*rego.Rego)) (*rego.Rego, error) {
	in, err := p.interpreter()
	if err != nil {
		return nil, err
	}
	return rego.New(append(options, rego.Compiler(in.compiler), rego.Store(in.store), rego.Query("data."+path+" = true"))...), nil
}
