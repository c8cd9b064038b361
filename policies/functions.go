package policies

import (
	"fmt"
	"maps"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"
)

// plainPackage is where the interpreter finds the functions that have been renamed.
const plainPackage = ownPackage + ".functions"

// withPlainFunctions makes a compiler rename the functions that OPA's partial evaluation would
// lose, and whose calls it would then take as undefined. It returns the modules to compile.
func withPlainFunctions(compiler *ast.Compiler, modules map[string]*ast.Module) map[string]*ast.Module {
	const file = "<" + plainPackage + ">"
	modules = maps.Clone(modules)
	modules[file] = &ast.Module{Package: ast.MustParsePackage("package " + plainPackage)}
	// By this stage, every call names its function in full.
	compiler.WithStageAfterID(ast.StageRemoveImports, ast.CompilerStageDefinition{
		Name:       "RenameFunctions",
		MetricName: "compile_stage_rename_functions",
		Stage: func(c *ast.Compiler) *ast.Error {
			if err := renameFunctions(c.Modules, c.Modules[file]); err != nil {
				return ast.NewError(ast.CompileErr, nil, "%v", err)
			}
			return nil
		},
	})
	return modules
}

// isLostInPartial is true of is.big(x), and of any function in a package such as lib["a:b"].
func isLostInPartial(rule *ast.Rule) bool {
	return len(rule.Head.Args) > 0 && (len(rule.Head.Ref()) > 1 || slices.ContainsFunc(rule.Module.Package.Path[1:], func(part *ast.Term) bool {
		name, _ := part.Value.(ast.String)
		return !ast.IsVarCompatibleString(string(name))
	}))
}

func renameFunctions(modules map[string]*ast.Module, home *ast.Module) error {
	names := map[string]ast.Var{} // by the function's path
	var rules []*ast.Rule
	for _, file := range slices.Sorted(maps.Keys(modules)) {
		rules = append(rules, modules[file].Rules...)
	}
	for _, rule := range rules {
		if isLostInPartial(rule) && names[rule.Ref().String()] == "" {
			names[rule.Ref().String()] = ast.Var(fmt.Sprint("f", len(names)))
		}
	}
	if len(names) == 0 {
		return nil
	}

	for _, module := range modules {
		module.Rules = nil
	}
	for _, rule := range rules {
		if name, renamed := names[rule.Ref().String()]; renamed {
			for branch := rule; branch != nil; branch = branch.Else {
				branch.Module, branch.Head.Name, branch.Head.Reference = home, name, ast.Ref{ast.NewTerm(name)}
			}
		}
		rule.Module.Rules = append(rule.Module.Rules, rule)
		_, err := ast.TransformRefs(rule, func(ref ast.Ref) (ast.Value, error) {
			if name, renamed := names[ref.String()]; renamed {
				return home.Package.Path.Append(ast.StringTerm(string(name))), nil
			}
			return ref, nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}
