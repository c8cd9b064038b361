// Package celhost gives compiled policies the functions of CEL, as one builtin.
//
// Rego has no doubles, timestamps or integer overflow, so an imitation of CEL's
// functions would differ from them. The builtin has cel-go itself work out a
// part of a condition, within a budget.
package celhost

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"
	_ "time/tzdata" // a zone's name must work on a machine that has no zone files

	"cel.dev/cel-go/cel"
	celast "cel.dev/cel-go/common/ast"
	"cel.dev/cel-go/ext"
	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/topdown"
	"github.com/open-policy-agent/opa/v1/types"

	"github.com/berth/berth/internal/regoenv"
)

// Builtin takes a Dialect, an expression, its operands _0, _1 and so on, and the time in nanoseconds.
// Built modules name it, so a change of meaning needs a new name.
const Builtin = "berth.cel_v1"

// Dialect says how an expression is read.
type Dialect string

// The dialects. Where CEL gives an error, the builtin is undefined unless one says otherwise.
const (
	// Cerbos is CEL as it is, where every number in JSON is a double.
	Cerbos Dialect = "cerbos"
	// Berth also does arithmetic on a whole number with a double, and keeps large integers exact.
	Berth Dialect = "berth"
	// BerthStrict is for deny rules. To compare unlike types is an error too,
	// and any error but a missing attribute gives the opaque value.
	BerthStrict Dialect = "berth-strict"
)

// MaxSource bounds an expression, in bytes.
const MaxSource = 128 << 10

const (
	maxNesting  = 512
	maxDuration = time.Second
	// Expressions up to shortSource bytes are kept in the larger of the two caches.
	shortSource = 1 << 10
)

// Env has every function that a condition may call.
var Env = sync.OnceValue(func() *cel.Env {
	options := []cel.EnvOption{
		cel.CrossTypeNumericComparisons(true), cel.OptionalTypes(),
		cel.ParserRecursionLimit(maxNesting), cel.ParserExpressionSizeLimit(MaxSource),
		ext.Bindings(), ext.Encoders(ext.EncodersVersion(1)), ext.Lists(), ext.Math(), ext.Network(),
		ext.Regex(), ext.Sets(), ext.Strings(), ext.TwoVarComprehensions(),
	}
	env, err := cel.NewEnv(append(append(options, ownFunctions()...), hierarchyFunctions()...)...)
	if err != nil {
		panic(err) // the options are fixed
	}
	return env
})

func init() {
	regoenv.Register(regoenv.Builtin{
		Name: Builtin,
		Type: types.NewFunction(types.Args(types.S, types.S, types.NewArray(nil, types.A), types.N), types.A),
		Run:  run,
	})
}

func run(args []*ast.Term) (*ast.Term, error) {
	dialect, _ := args[0].Value.(ast.String)
	source, _ := args[1].Value.(ast.String)
	operands, isArray := args[2].Value.(*ast.Array)
	now, _ := args[3].Value.(ast.Number)
	nanoseconds, isTime := now.Int64()
	if !isArray || !isTime {
		return nil, topdown.Halt{Err: errors.New(Builtin + " takes a list of operands and a time")}
	}

	result, err := Dialect(dialect).evaluate(string(source), operands, time.Unix(0, nanoseconds).UTC())
	var failed failure
	switch {
	case err == nil:
		return result, nil
	case !errors.As(err, &failed):
		// Were this undefined, a large enough input would switch off a deny rule.
		return nil, topdown.Halt{Err: err}
	case Dialect(dialect) == BerthStrict && !isMissing(failed.error):
		return opaque, nil
	}
	return nil, nil
}

// failure is an error that CEL gives as the value of an expression.
type failure struct{ error }

func isMissing(err error) bool { return strings.HasPrefix(err.Error(), "no such key") }

// Constant returns the value of an expression that has no operands.
func (d Dialect) Constant(source string) (*ast.Term, error) {
	return d.evaluate(source, ast.NewArray(), time.Time{})
}

func (d Dialect) evaluate(source string, operands *ast.Array, now time.Time) (*ast.Term, error) {
	p, err := compile(source)
	if err != nil {
		return nil, err
	}
	ctx := context.Background()
	if p.loops {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, maxDuration)
		defer cancel()
	}
	e := newEvaluation(d, operands, now)
	value, _, err := p.ContextEval(ctx, e)
	if err == nil {
		e.spend(e.weigh(value))
	}
	switch {
	case e.budget < 0 || ctx.Err() != nil:
		return nil, errTooCostly
	case err != nil:
		return nil, failure{err}
	}
	return d.toRego(value), nil
}

type program struct {
	cel.Program
	loops bool
}

var (
	shortPrograms, _ = lru.New[string, program](4096)
	longPrograms, _  = lru.New[string, program](32)
)

func compile(source string) (program, error) {
	cache := shortPrograms
	if len(source) > shortSource {
		cache = longPrograms
	}
	if p, found := cache.Get(source); found {
		return p, nil
	}
	parsed, issues := Env().Parse(source)
	if err := issues.Err(); err != nil {
		return program{}, fmt.Errorf("reading CEL: %s", issues.Errors()[0].Message)
	}
	loops := celast.MatchDescendants(celast.NavigateAST(parsed.NativeRep()), celast.KindMatcher(celast.ComprehensionKind))
	planned, err := Env().Program(parsed, cel.CustomDecoratorV2(meter), cel.InterruptCheckFrequency(256))
	if err != nil {
		return program{}, err
	}
	p := program{planned, len(loops) > 0}
	cache.Add(source, p)
	return p, nil
}
