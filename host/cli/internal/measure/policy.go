package measure

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/rego"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/host/internal/policy/gatekeeper/policyset"
	"github.com/berth/berth/host/internal/sandbox"
	"github.com/berth/berth/policies"
)

const benchPolicy = `package gatekeeper
allow if "admin" in input.principal.roles
allow if {
	input.resource.kind == "Book"
	input.action in {"read", "update"}
	"user" in input.principal.roles
	input.resource.attr.authorId == input.principal.id
}
deny if {
	input.action != "read"
	input.resource.attr.status == "archived"
}`

// Every engine starts from attributes that are JSON text, as they arrive in a request.
var benchAccess = abi.Access{
	PrincipalID: "u1", Roles: []string{"user"}, Kind: "Book", ResourceID: "b1", Action: "update",
	ResourceAttr: []byte(`{"authorId":"u1","status":"draft"}`),
}

const benchInput = `{"principal":{"id":"u1","roles":["user"]},"action":"update",
"resource":{"kind":"Book","id":"b1","attr":{"authorId":"u1","status":"draft"}}}`

func handWritten(a *abi.Access) (bool, error) {
	var book struct{ AuthorID, Status string }
	err := json.Unmarshal(a.ResourceAttr, &book)
	own := a.Kind == "Book" && (a.Action == "read" || a.Action == "update") && slices.Contains(a.Roles, "user") && book.AuthorID == a.PrincipalID
	return (own || slices.Contains(a.Roles, "admin")) && (a.Action == "read" || book.Status != "archived"), err
}

func mustAllow(allowed bool, err error) error {
	if err == nil && !allowed {
		return errors.New("the policy denied what it should allow")
	}
	return err
}

func policyWork(ctx context.Context) (w Work, closePolicy func(), err error) {
	query, err := rego.New(rego.Module("bench.rego", benchPolicy), rego.Query("data.gatekeeper.allow; not data.gatekeeper.deny")).PrepareForEval(ctx)
	if err != nil {
		return w, nil, err
	}
	interpret := func(ctx context.Context, input ast.Value) error {
		results, err := query.Eval(ctx, rego.EvalParsedInput(input))
		return mustAllow(len(results) == 1, err)
	}
	parsed := ast.MustParseTerm(benchInput).Value
	compiler := policyset.Compiler{Sandbox: sandbox.New(sandbox.Options{}), Logger: slog.New(slog.DiscardHandler)}
	set, err := compiler.Compile(ctx, []policies.File{{Name: "bench.rego", Content: []byte(benchPolicy)}}, new(policyset.Set))
	if err != nil {
		return w, nil, err
	}
	return Work{"Policy check", []*Path{
		{Name: "hand-written Go", run: func(context.Context) error { return mustAllow(handWritten(&benchAccess)) }},
		{Name: "OPA's interpreter", run: func(ctx context.Context) error {
			input, err := ast.ValueFromReader(strings.NewReader(benchInput))
			if err != nil {
				return err
			}
			return interpret(ctx, input)
		}},
		{Name: "the interpreter, input already parsed", run: func(ctx context.Context) error { return interpret(ctx, parsed) }},
		{Name: "Rego as a guest", Guest: true, run: func(ctx context.Context) error {
			decision, err := set.Decide(ctx, &benchAccess, false)
			return mustAllow(decision.Effect == abi.EffectAllow, err)
		}},
	}}, set.Close, nil
}

// tripAt is more failures than any run has, so each is judged and the breaker stays closed.
const tripAt = 1_000_000_000_000

var benchResiliency = fmt.Sprintf(`{apiVersion: dapr.io/v1alpha1, kind: Resiliency, metadata: {name: bench}, spec: {
  policies: {circuitBreakers: {patient: {trip: consecutiveFailures > %d}}},
  targets: {apps: {failing: {circuitBreaker: patient}}}}}`, tripAt)

// resiliencyWork counts a failed call and decides whether it opens a circuit breaker.
func (r rig) resiliencyWork() Work {
	errDown := errors.New("down")
	fail := func(context.Context) error { return errDown }
	policy := r.Caller.Resiliency().App("failing", "method")
	var mu sync.Mutex
	var failures int64
	return Work{"Resiliency decision", []*Path{
		{Name: "hand-written Go", run: func(ctx context.Context) error {
			mu.Lock()
			defer mu.Unlock()
			if fail(ctx) != nil {
				failures++
			}
			return mustAllow(failures <= tripAt, nil)
		}},
		{Name: "Rego as a guest", Guest: true, run: func(ctx context.Context) error {
			return mustAllow(policy != nil && errors.Is(policy.Run(ctx, fail), errDown), nil)
		}},
	}}
}
