package celhost

import (
	"strconv"
	"strings"
	"sync"
	"time"

	"cel.dev/cel-go/common/functions"
	"cel.dev/cel-go/common/operators"
	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/common/types/ref"
	"cel.dev/cel-go/common/types/traits"
	"cel.dev/cel-go/interpreter"
	"github.com/open-policy-agent/opa/v1/ast"
)

// evaluationName is how a call finds its evaluation. No expression can spell it.
const evaluationName = "@evaluation"

// evaluation is one run of a program, and holds its variables.
type evaluation struct {
	dialect  Dialect
	operands []ref.Val
	now      time.Time
	budget   int
}

func newEvaluation(d Dialect, operands *ast.Array, now time.Time) *evaluation {
	e := &evaluation{dialect: d, now: now, budget: budget}
	operands.Foreach(func(operand *ast.Term) { e.operands = append(e.operands, d.toCEL(operand)) })
	return e
}

func (e *evaluation) Parent() interpreter.Activation { return nil }

func (e *evaluation) ResolveName(name string) (any, bool) {
	if name == evaluationName {
		return e, true
	}
	if number, isOperand := strings.CutPrefix(name, "_"); isOperand {
		if i, err := strconv.ParseUint(number, 10, 31); err == nil && int(i) < len(e.operands) {
			return e.operands[i], true
		}
	}
	return nil, false
}

// bindings holds cel-go's implementation of each function, which picks among its overloads.
var bindings = sync.OnceValue(func() map[string]*functions.Overload {
	byName := map[string]*functions.Overload{}
	for name, declaration := range Env().Functions() {
		overloads, _ := declaration.Bindings() // making the Env has checked them
		for _, overload := range overloads {
			if overload.Operator == name {
				byName[name] = overload
			}
		}
	}
	byName[operators.Equals] = &functions.Overload{Binary: types.Equal}
	byName[operators.NotEquals] = &functions.Overload{Binary: func(a, b ref.Val) ref.Val { return types.Bool(types.Equal(a, b) != types.True) }}
	return byName
})

// meter takes over each call, so as to charge for it beforehand. cel-go's own
// limit charges afterwards, when one call may have used any amount of memory.
func meter(step interpreter.InterpretableV2) (interpreter.InterpretableV2, error) {
	if planned, isCall := step.(interpreter.InterpretableCall); isCall {
		if binding := bindings()[planned.Function()]; binding != nil && !binding.NonStrict {
			return &call{planned.ID(), planned.Function(), planned.Args(), binding}, nil
		}
	}
	return step, nil
}

type call struct {
	id       int64
	function string
	args     []interpreter.InterpretableV2
	binding  *functions.Overload
}

func (c *call) ID() int64 { return c.id }

// Eval is reached from the few steps that pass their frame on as an activation.
func (c *call) Eval(variables interpreter.Activation) ref.Val {
	frame, isFrame := variables.(*interpreter.ExecutionFrame)
	if !isFrame {
		frame = new(interpreter.ExecutionFrame)
		frame.SetScope(variables)
	}
	return c.Exec(frame)
}

func (c *call) Exec(frame *interpreter.ExecutionFrame) ref.Val {
	args := make([]ref.Val, len(c.args))
	for i, arg := range c.args {
		if args[i] = arg.Exec(frame); types.IsError(args[i]) {
			return args[i]
		}
	}
	found, _ := frame.ResolveName(evaluationName)
	e := found.(*evaluation)
	if !e.spend(e.price(c.function, args)) {
		panic(interpreter.EvalCancelledError{Cause: interpreter.CostLimitExceeded, Message: errTooCostly.Error()})
	}
	if result := e.own(c.function, args); result != nil {
		return result
	}
	return c.invoke(args)
}

func (c *call) invoke(args []ref.Val) ref.Val {
	switch b := c.binding; {
	case b.OperandTrait != 0 && (len(args) == 0 || !args[0].Type().HasTrait(b.OperandTrait)):
	case len(args) == 1 && b.Unary != nil:
		return b.Unary(args[0])
	case len(args) == 2 && b.Binary != nil:
		return b.Binary(args[0], args[1])
	case b.Function != nil:
		return b.Function(args...)
	}
	return types.NewErr("no such overload: %s", c.function)
}

// own gives the result of a call that depends on the evaluation, or nil. It may change the operands.
func (e *evaluation) own(function string, args []ref.Val) ref.Val {
	switch function {
	case "now":
		return types.Timestamp{Time: e.now}
	case "timeSince":
		if since, isTime := args[0].(types.Timestamp); isTime {
			return types.Duration{Duration: e.now.Sub(since.Time)}
		}
	case "matches":
		return e.matches(args)
	case operators.Add, operators.Subtract, operators.Multiply, operators.Divide, operators.Modulo:
		if e.dialect != Cerbos {
			return mixNumbers(function, args)
		}
	case operators.Equals, operators.NotEquals:
		if e.dialect == BerthStrict && unlike(args[0], args[1]) {
			return types.NewErr("the values have unlike types")
		}
	case operators.In:
		if e.dialect == BerthStrict && unlikeAll(args[0], args[1]) {
			return types.NewErr("the values have unlike types")
		}
	}
	return nil
}

// mixNumbers gives two numbers one type, where CEL would give an error. JSON does not say whether 5 is an int.
func mixNumbers(operator string, args []ref.Val) ref.Val {
	if !isNumber(args[0]) || !isNumber(args[1]) || operator != operators.Modulo && args[0].Type() == args[1].Type() {
		return nil
	}
	if operator == operators.Divide && (args[1] == types.IntZero || args[1] == types.Uint(0)) {
		return types.NewErr("division by zero")
	}
	common := types.DoubleType
	if operator == operators.Modulo || args[0].Type() != types.DoubleType && args[1].Type() != types.DoubleType {
		common = types.IntType
	}
	if args[0].Type() == types.UintType && args[1].Type() == types.UintType {
		return nil
	}
	for i, arg := range args {
		if args[i] = arg.ConvertToType(common); types.Equal(args[i], arg) != types.True && common == types.IntType {
			return types.NewErr("%s needs whole numbers", operator)
		}
	}
	return nil
}

func isNumber(v ref.Val) bool {
	t := v.Type()
	return t == types.IntType || t == types.UintType || t == types.DoubleType
}

// unlike is as in celrego's library: null may be compared with anything.
func unlike(a, b ref.Val) bool {
	return a != types.NullValue && b != types.NullValue && a.Type().TypeName() != b.Type().TypeName() && (!isNumber(a) || !isNumber(b))
}

func unlikeAll(item, collection ref.Val) (all bool) {
	if iterable, ok := collection.(traits.Iterable); ok {
		for element := range elements(iterable) {
			if all = unlike(item, element); !all {
				break
			}
		}
	}
	return all
}
