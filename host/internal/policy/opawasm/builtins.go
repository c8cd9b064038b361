package opawasm

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"sync"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/metrics"
	"github.com/open-policy-agent/opa/v1/topdown"
	topdownbuiltins "github.com/open-policy-agent/opa/v1/topdown/builtins"

	"github.com/berth/berth/host/internal/sandbox"
	"github.com/berth/berth/host/internal/wire/jsonscan"
	"github.com/berth/berth/internal/regoenv"
)

const maxBuiltinOperands = 4

var imports = sync.OnceValue(func() sandbox.HostModule {
	functions := []sandbox.HostFunction{
		{Name: "opa_abort", Signature: sandbox.I32s(1, 0), Call: abort},
		{Name: "opa_println", Signature: sandbox.I32s(1, 0), Call: func(*sandbox.Instance, []uint64) {}},
	}
	for operands := range maxBuiltinOperands + 1 {
		functions = append(functions, sandbox.HostFunction{
			Name:      fmt.Sprint("opa_builtin", operands),
			Signature: sandbox.I32s(2+operands, 1), // after the builtin's number comes a context that nothing uses
			Call: func(inst *sandbox.Instance, stack []uint64) {
				stack[0] = callBuiltin(inst, uint32(stack[0]), stack[2:2+operands])
			},
		})
	}
	return sandbox.HostModule{Name: "env", Functions: functions}
})

func abort(inst *sandbox.Instance, stack []uint64) {
	const maxMessage = 512
	message, err := cString(inst, stack[0])
	if err == nil {
		err = errors.New(string(message[:min(len(message), maxMessage)]))
	}
	inst.Trap(err)
}

// builtins holds those that a module leaves to its host. They are OPA's own.
type builtins struct {
	byNumber map[uint32]topdown.BuiltinFunc
	// context is made on first use, and gives one evaluation one time and one cache.
	context *topdown.BuiltinContext
}

func (b *builtins) resolve(numbers map[string]uint64) error {
	b.byNumber = make(map[uint32]topdown.BuiltinFunc, len(numbers))
	for name, number := range numbers {
		if err := regoenv.Check(name); err != nil {
			return err
		}
		if b.byNumber[uint32(number)] = topdown.GetBuiltin(name); b.byNumber[uint32(number)] == nil {
			return fmt.Errorf("the module needs the builtin %q, which this host does not have", name)
		}
	}
	return nil
}

func (b *builtins) beginEvaluation() { b.context = nil }

// callBuiltin returns the address of the result, or 0 for undefined.
func callBuiltin(inst *sandbox.Instance, number uint32, addresses []uint64) uint64 {
	state, started := inst.State.(*instance)
	if !started || state.builtins.byNumber[number] == nil {
		inst.Trap(fmt.Errorf("the module has not declared builtin %d", number))
	}
	g := guest{ctx: inst.Context(), inst: inst}
	operands := make([]*ast.Term, len(addresses))
	for i, address := range addresses {
		// JSON would do for all but sets, which a builtin must tell from arrays.
		if text := g.dump("opa_value_dump", address); g.err == nil {
			operands[i], g.err = parseValue(text)
		}
	}
	if g.err != nil {
		inst.Trap(g.err)
	}

	b := &state.builtins
	if b.context == nil {
		b.context = &topdown.BuiltinContext{
			Context:      g.ctx,
			Cancel:       cancellation{g.ctx},
			Metrics:      metrics.NoOp(),
			Seed:         rand.Reader,
			Time:         ast.NumberTerm(json.Number(strconv.FormatInt(time.Now().UnixNano(), 10))),
			Cache:        topdownbuiltins.Cache{},
			Capabilities: regoenv.Capabilities(),
		}
	}
	var result *ast.Term
	err := b.byNumber[number](*b.context, operands, func(term *ast.Term) error {
		result = term
		return nil
	})
	if _, halted := errors.AsType[topdown.Halt](err); halted {
		inst.Trap(err)
	}
	if err != nil || result == nil {
		return 0 // as in the interpreter, only this expression is undefined
	}
	address := g.parse("opa_value_parse", appendValue(nil, result.Value))
	if g.err != nil {
		inst.Trap(g.err)
	}
	return address
}

// cancellation lets a long builtin see the deadline.
type cancellation struct{ ctx context.Context }

func (cancellation) Cancel()           {}
func (c cancellation) Cancelled() bool { return c.ctx.Err() != nil }

func parseValue(text []byte) (*ast.Term, error) {
	if !jsonscan.Valid(text) {
		return ast.ParseTerm(string(text)) // many times slower
	}
	value, err := ast.ValueFromReader(bytes.NewReader(text))
	return ast.NewTerm(value), err
}

// appendValue writes what opa_value_parse reads. A term's own String would
// write escapes, such as \x00, that it does not.
func appendValue(dst []byte, value ast.Value) []byte {
	separator := ""
	item := func(term *ast.Term) {
		dst, separator = appendValue(append(dst, separator...), term.Value), ","
	}
	switch v := value.(type) {
	case ast.String:
		return jsonscan.AppendString(dst, []byte(v))
	case *ast.Array:
		dst = append(dst, '[')
		v.Foreach(item)
		return append(dst, ']')
	case ast.Set:
		if v.Len() == 0 {
			return append(dst, "set()"...)
		}
		dst = append(dst, '{')
		v.Foreach(item)
	case ast.Object:
		dst = append(dst, '{')
		v.Foreach(func(key, member *ast.Term) {
			item(key)
			separator = ":"
			item(member)
		})
	default:
		return append(dst, v.String()...)
	}
	return append(dst, '}')
}
