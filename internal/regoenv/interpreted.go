package regoenv

import (
	"context"
	"fmt"
	"runtime"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/topdown"
)

// What the interpreter keeps, in bytes.
const (
	resultBytes    = 128 // for each result of a rule, a function or a comprehension
	termBytes      = 32  // for each value in a literal that it fills in
	conditionBytes = 512 // for each expression that it leaves for later
)

// worthRemembering is how many values a container holds before its size is kept.
const worthRemembering = 256

// interpreting bounds the evaluations that run at once, and with that their memory.
var interpreting = make(chan struct{}, max(2*runtime.GOMAXPROCS(0), 4))

// Interpret runs an evaluation in OPA's interpreter, which must be given the
// context and the tracer. It ends with ctx, or once it has taken MaxBytes.
func Interpret(ctx context.Context, strict func(*ast.Location) bool, evaluate func(context.Context, topdown.QueryTracer) error) (err error) {
	select {
	case interpreting <- struct{}{}:
		defer func() { <-interpreting }()
	case <-ctx.Done():
		return ctx.Err()
	}
	defer func() {
		switch cause := recover().(type) {
		case nil:
		case stopped:
			err = cause.error
		default: // some builtins panic on a number that they cannot hold
			err = fmt.Errorf("OPA's interpreter failed: %v", cause)
		}
	}()
	l := &ledger{ctx: ctx, sizes: map[ast.Value]size{}, saved: map[uint64]float64{}}
	return evaluate(&Budget{Context: ctx, Strict: strict, kept: l}, l)
}

// stopped is what a ledger panics with. A tracer has no other way to keep the next step from running.
type stopped struct{ error }

// ledger follows an evaluation, and adds up what it may have kept.
type ledger struct {
	ctx   context.Context
	spent float64
	sizes map[ast.Value]size // of large containers' members, by the container's address
	// widestHead is the most terms that a comprehension so far has filled in for each result.
	widestHead float64
	// saved is the largest expression that each query has left for later. Its results may each copy that.
	saved map[uint64]float64
}

func (*ledger) Enabled() bool               { return true }
func (*ledger) Config() topdown.TraceConfig { return topdown.TraceConfig{} }

func (l *ledger) TraceEvent(event topdown.Event) {
	switch event.Op {
	case topdown.EvalOp, topdown.SaveOp:
		expression, isExpression := event.Node.(*ast.Expr)
		if !isExpression {
			return
		}
		var bytes float64
		switch terms := expression.Terms.(type) {
		case *ast.Term:
			bytes = l.use(&event, terms)
		case []*ast.Term:
			for _, operand := range terms[1:] {
				bytes += l.use(&event, operand)
			}
		}
		if event.Op == topdown.SaveOp {
			l.saved[event.QueryID] = max(l.saved[event.QueryID], conditionBytes+bytes)
		}
	case topdown.ExitOp:
		if rule, isRule := event.Node.(*ast.Rule); isRule {
			l.use(&event, rule.Head.Key)
			l.use(&event, rule.Head.Value)
		}
		l.charge(resultBytes + termBytes*l.widestHead + l.saved[event.QueryID])
	}
	if err := l.ctx.Err(); err != nil {
		panic(stopped{err})
	}
}

// use returns the size of a term that is about to be used. A few lines of Rego
// can make a value that takes little memory but years to compare or copy, so
// each is held to the limit as if it were written out.
func (l *ledger) use(event *topdown.Event, term *ast.Term) (bytes float64) {
	if term == nil {
		return 0
	}
	literal := false
	switch v := term.Value.(type) {
	case ast.Var:
	case *ast.Array, ast.Set, ast.Object:
		literal = !v.IsGround()
	case ast.Ref:
		for _, key := range v[1:] {
			bytes += l.use(event, key)
		}
		return bytes
	case *ast.ArrayComprehension:
		l.noteHead(v.Term)
		return 0
	case *ast.SetComprehension:
		l.noteHead(v.Term)
		return 0
	case *ast.ObjectComprehension:
		l.noteHead(ast.ArrayTerm(v.Key, v.Value))
		return 0
	default:
		return 0
	}
	s := l.measure(event.Plug(term))
	if literal {
		l.charge(termBytes * (s.values - s.known.values))
	}
	return s.bytes()
}

func (l *ledger) noteHead(head *ast.Term) { l.widestHead = max(l.widestHead, sizeOf(head).values) }

func (l *ledger) measure(term *ast.Term) scale {
	s := scale{ledger: l}
	if s.add(term.Value, 1); s.err != nil {
		panic(stopped{s.err})
	}
	return s
}

// weigh adds a container's members to a scale. A large one is walked, and charged for, only once.
func (l *ledger) weigh(s *scale, container ast.Value, depth int) {
	whole, remembered := l.sizes[container]
	if remembered {
		s.values, s.text, s.steps = s.values+whole.values, s.text+whole.text, s.steps+whole.steps
		s.known.values, s.known.text = s.known.values+whole.values, s.known.text+whole.text
		if s.depth = max(s.depth, depth+whole.depth); s.depth > MaxDepth {
			s.err = ErrTooDeep
		} else if s.bytes() > MaxBytes {
			s.err = ErrTooLarge
		}
		return
	}
	before := *s
	s.depth = depth
	s.addMembers(container, depth)
	whole = size{s.values - before.values, s.text - before.text, s.depth - depth, s.steps - before.steps}
	s.depth = max(s.depth, before.depth)
	fresh := size{values: whole.values - (s.known.values - before.known.values), text: whole.text - (s.known.text - before.known.text)}
	if fresh.values >= worthRemembering && s.err == nil {
		l.sizes[container] = whole
		l.charge(fresh.bytes())
		s.known.values, s.known.text = s.known.values+fresh.values, s.known.text+fresh.text
	}
}

// charging counts a builtin's result, unless it is a mere number or truth.
func (l *ledger) charging(yield func(*ast.Term) error) func(*ast.Term) error {
	return func(result *ast.Term) error {
		s := l.measure(result)
		l.charge(termBytes*(s.values-s.known.values-1) + s.text - s.known.text)
		return yield(result)
	}
}

func (l *ledger) charge(bytes float64) {
	if l.spent += bytes; l.spent > MaxBytes {
		panic(stopped{ErrTooLarge})
	}
}
