package policyset

import (
	"context"
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/host/internal/policy/hookwasm"
	"github.com/berth/berth/host/internal/policy/opawasm"
	"github.com/berth/berth/internal/yamlfile"
	"github.com/berth/berth/policies"
)

// testCase is one entry of a file such as books_test.yaml.
type testCase struct {
	yamlfile.Position
	Name      string `yaml:"name"`
	Principal struct {
		ID      string         `yaml:"id"`
		Roles   []string       `yaml:"roles"`
		Attr    *yamlfile.Node `yaml:"attr"`
		Version string         `yaml:"policyVersion"`
		Scope   string         `yaml:"scope"`
	} `yaml:"principal,required"`
	Resource struct {
		Kind    string         `yaml:"kind,required"`
		ID      string         `yaml:"id"`
		Attr    *yamlfile.Node `yaml:"attr"`
		Version string         `yaml:"policyVersion"`
		Scope   string         `yaml:"scope"`
	} `yaml:"resource,required"`
	Metadata *yamlfile.Node `yaml:"metadata"`
	Allow    []string       `yaml:"allow"`
	Deny     []string       `yaml:"deny"`
}

// Test runs the cases in the YAML test files and Rego's own test_ rules,
// against the compiled policies. It reports each with a nil error if it passed.
func (c Compiler) Test(ctx context.Context, files []policies.File, report func(name string, err error)) error {
	set, err := c.Compile(ctx, files, new(Set))
	if err != nil {
		return err
	}
	defer set.Close()
	sorted, err := sortOut(files)
	if err != nil {
		return err
	}

	var cases []testCase
	var problems yamlfile.Problems
	for _, file := range files {
		switch {
		case FormOf(file.Name) != Test:
		case strings.EqualFold(path.Ext(file.Name), ".rego"):
			sorted.sources = append(sorted.sources, file)
		default:
			cases = append(cases, readCases(file, &problems)...)
		}
	}
	if err := problems.Strict(); err != nil {
		return err
	}
	program, err := policies.Gatekeeper(sorted.sources)
	if err != nil {
		return err
	}
	for _, test := range cases {
		report(strings.TrimSuffix(fmt.Sprintf("%s: %s", test.Position, test.Name), ": "), test.run(ctx, set))
	}
	return c.runRegoTests(ctx, program, report)
}

// runRegoTests compiles them and runs them in the sandbox, as a host would run the rules that they test.
func (c Compiler) runRegoTests(ctx context.Context, program *policies.Program, report func(name string, err error)) error {
	tests := program.Tests()
	if len(tests) == 0 {
		return nil
	}
	module, err := opawasm.Load(ctx, c.Sandbox, opawasm.Spec{Name: "tests", Wasm: program.TestWasm, Data: program.Data(), Limits: hookwasm.Limits})
	if err != nil {
		return err
	}
	defer module.Pool().Close()
	for _, test := range tests {
		value, err := module.Eval(ctx, nil, test.Entrypoint, nil)
		report(test.Name, test.Outcome(string(value) == "true", err))
	}
	return nil
}

func readCases(file policies.File, problems *yamlfile.Problems) (cases []testCase) {
	documents, found := yamlfile.Parse(file.Name, file.Content)
	problems.Add(found)
	for _, document := range documents {
		var content struct {
			Tests []testCase `yaml:"tests,required"`
		}
		problems.Add(document.Decode(&content))
		cases = append(cases, content.Tests...)
	}
	for _, test := range cases {
		if len(test.Allow)+len(test.Deny) == 0 {
			problems.Addf(test.Position, yamlfile.Invalid, "a test needs actions under allow or deny")
		}
	}
	return cases
}

func (t testCase) run(ctx context.Context, set *Set) error {
	asJSON := func(node *yamlfile.Node) []byte {
		if node == nil {
			return nil
		}
		return node.JSON()
	}
	var wrong []string
	for i, action := range slices.Concat(t.Allow, t.Deny) {
		access := &abi.Access{
			PrincipalID: t.Principal.ID, Roles: t.Principal.Roles, PrincipalAttr: asJSON(t.Principal.Attr),
			Kind: t.Resource.Kind, ResourceID: t.Resource.ID, ResourceAttr: asJSON(t.Resource.Attr),
			PrincipalVersion: t.Principal.Version, PrincipalScope: t.Principal.Scope,
			ResourceVersion: t.Resource.Version, ResourceScope: t.Resource.Scope,
			Action: action, Metadata: asJSON(t.Metadata),
		}
		if err := Normalize(access); err != nil {
			return err
		}
		switch decision, err := set.Decide(ctx, access, true); {
		case err != nil:
			return err
		case (decision.Effect == abi.EffectAllow) == (i < len(t.Allow)):
		case decision.Effect == abi.EffectAllow:
			wrong = append(wrong, action+" is allowed by "+decision.Rule)
		case decision.Rule == "":
			wrong = append(wrong, "no rule allows "+action)
		default:
			wrong = append(wrong, action+" is denied by "+decision.Rule)
		}
	}
	if wrong != nil {
		return errors.New(strings.Join(wrong, "; "))
	}
	return nil
}
