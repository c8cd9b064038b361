package policies

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/rego"
	"github.com/open-policy-agent/opa/v1/topdown"

	"github.com/berth/berth/internal/regoenv"
	"github.com/berth/berth/policies/internal/residual"
)

// ErrNoFilter is wrapped by the error for a rule that no filter can express.
var ErrNoFilter = errors.New("no filter can express this rule")

// Filter partially evaluates a [Gatekeeper] program for an input whose resource
// has only a kind. It returns, as JSON, the conditions on the resource under
// which a rule allows and under which one denies.
//
// It ends with ctx, and fails if it needs more than 128 MiB.
func (p *Program) Filter(ctx context.Context, input []byte) (allow, deny []byte, err error) {
	value, err := ast.ValueFromReader(bytes.NewReader(input))
	if err != nil {
		return nil, nil, err
	}
	err = regoenv.Interpret(ctx, p.strictAt, func(ctx context.Context, limits topdown.QueryTracer) (err error) {
		if allow, err = p.condition(ctx, limits, "allowed", value); err == nil {
			deny, err = p.condition(ctx, limits, "denied", value)
		}
		return err
	})
	if err != nil {
		return nil, nil, err
	}
	return allow, deny, nil
}

func (p *Program) condition(ctx context.Context, limits topdown.QueryTracer, verdict string, input ast.Value) ([]byte, error) {
	query, err := p.query(ownPackage+"."+verdict, rego.Unknowns(residual.Unknowns), rego.ShallowInlining(true), rego.NondeterministicBuiltins(true))
	if err != nil {
		return nil, err
	}
	prepared, err := query.PrepareForPartial(ctx)
	if err != nil {
		return nil, err
	}
	// A check has no index of rules. OPA's also drops `data.blocked[42]` where the key is "42", which evaluating it finds.
	partial, err := prepared.Partial(ctx, rego.EvalParsedInput(input), rego.EvalQueryTracer(limits), rego.EvalRuleIndexing(false))
	if err != nil {
		return nil, err
	}
	condition, err := residual.Filter(ctx, partial, input, func(at *ast.Location) bool { return at != nil && p.origins[at.File] != nil })
	if cannot, ok := errors.AsType[*residual.Error](err); ok {
		return nil, fmt.Errorf("%s: %w: %s", p.origin(cannot.Location), ErrNoFilter, cannot.Reason)
	} else if err != nil {
		return nil, err
	}
	return condition.MarshalJSON()
}
