package pubsub

import (
	"encoding/json"
	"fmt"
	"strings"
	"sync"

	"cel.dev/cel-go/cel"
	"cel.dev/cel-go/common/types"

	"github.com/berth/berth/host/internal/config"
)

// maxRuleCost bounds the work of one rule on one event, in CEL's units.
const maxRuleCost = 1_000_000

var ruleEnvironment = sync.OnceValues(func() (*cel.Env, error) {
	return cel.NewEnv(cel.Variable("event", cel.DynType), cel.CrossTypeNumericComparisons(true))
})

// router picks the path that an event goes to.
type router struct {
	rules    []rule
	fallback string
}

type rule struct {
	match cel.Program
	path  string
}

func newRouter(subscription config.Subscription) (*router, error) {
	r := &router{fallback: subscription.Default}
	for _, declared := range subscription.Rules {
		if strings.TrimSpace(declared.Match) == "" {
			r.fallback = declared.Path
			break
		}
		match, err := compileRule(declared.Match)
		if err != nil {
			return nil, fmt.Errorf("rule %q: %w", declared.Match, err)
		}
		r.rules = append(r.rules, rule{match, declared.Path})
	}
	return r, nil
}

func compileRule(expression string) (cel.Program, error) {
	env, err := ruleEnvironment()
	if err != nil {
		return nil, err
	}
	checked, issues := env.Compile(expression)
	if issues.Err() != nil {
		return nil, fmt.Errorf("%s", issues.Errors()[0].Message)
	}
	if output := checked.OutputType(); output != cel.BoolType && output != cel.DynType {
		return nil, fmt.Errorf("it gives a %s, not true or false", output)
	}
	return env.Program(checked, cel.CostLimit(maxRuleCost))
}

// route returns "" if no rule takes the event.
func (r *router) route(event []byte) string {
	if len(r.rules) == 0 {
		return r.fallback
	}
	var fields map[string]any
	if json.Unmarshal(event, &fields) != nil {
		return r.fallback
	}
	input := map[string]any{"event": fields}
	for _, rule := range r.rules {
		// A rule that fails, as on a field that this event lacks, does not match.
		if result, _, err := rule.match.Eval(input); err == nil && result == types.True {
			return rule.path
		}
	}
	return r.fallback
}
