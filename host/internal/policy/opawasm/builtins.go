package opawasm

import (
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

	"github.com/berth/berth/host/internal/policy/opawasm/mend"
	"github.com/berth/berth/host/internal/sandbox"
	"github.com/berth/berth/internal/regoenv"
)

const maxOperands = 4

var imports = sync.OnceValue(func() sandbox.HostModule {
	functions := []sandbox.HostFunction{
		{Name: "opa_abort", Signature: sandbox.I32s(1, 0), Call: abort},
		{Name: "opa_println", Signature: sandbox.I32s(1, 0), Call: func(*sandbox.Instance, []uint64) {}},
	}
	for count := range maxOperands + 1 {
		functions = append(functions, sandbox.HostFunction{
			Name:      fmt.Sprint("opa_builtin", count),
			Signature: sandbox.I32s(2+count, 1), // the builtin's number, and where the call is, come first
			Call: func(inst *sandbox.Instance, stack []uint64) {
				var args [maxOperands]uint32
				for i := range count {
					args[i] = uint32(stack[2+i])
				}
				s, number := inst.State.(*instance), uint32(stack[0])
				if number >= mend.CompareNumbers && number < mend.FirstNative {
					stack[0] = uint64(s.serveRuntime(inst, number, args))
				} else {
					stack[0] = uint64(s.callBuiltin(inst, number, args[:count], s.strict && uint32(stack[1]) != mend.InGenerated))
				}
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

// builtin is the interpreter's own, behind regoenv's limits.
type builtin struct {
	*ast.Builtin
	run topdown.BuiltinFunc
}

func builtinNamed(name string) builtin {
	return builtin{ast.BuiltinMap[name], topdown.GetBuiltin(name)}
}

var natives = sync.OnceValue(func() (all []builtin) {
	for _, native := range mend.Natives {
		all = append(all, builtinNamed(native.Builtin))
	}
	return all
})

// resolve finds the builtins that a module leaves to its host.
func resolve(numbers map[string]uint64) (map[uint32]builtin, error) {
	byNumber := make(map[uint32]builtin, len(numbers))
	for name, number := range numbers {
		if err := regoenv.Check(name); err != nil {
			return nil, err
		}
		found := builtinNamed(name)
		if found.Builtin == nil || found.run == nil {
			return nil, fmt.Errorf("the module needs the builtin %q, which this host does not have", name)
		}
		byNumber[uint32(number)] = found
	}
	return byNumber, nil
}

// evaluation is what the host keeps during one.
type evaluation struct {
	arena   arena
	order   map[place]uint32
	results []*ast.Term // of the builtin that is running
	// The builtins share one time and one cache, made on first use.
	now   *ast.Term
	cache topdownbuiltins.Cache
}

// callBuiltin returns the address of the result, or 0 for undefined.
func (s *instance) callBuiltin(inst *sandbox.Instance, number uint32, addresses []uint32, strict bool) uint32 {
	var b builtin
	call := s.call
	if native := number - mend.FirstNative; native < uint32(len(mend.Natives)) {
		b = natives()[native] // none of them has a use for the time or the cache
	} else {
		if b = s.builtins[number]; s.now == nil {
			s.now, s.cache = ast.NumberTerm(json.Number(strconv.FormatInt(time.Now().UnixNano(), 10))), topdownbuiltins.Cache{}
		}
		call.Time, call.Cache = s.now, s.cache
	}
	if b.run == nil || b.Decl.Arity() != len(addresses) {
		inst.Trap(fmt.Errorf("the module has not declared builtin %d", number))
	}
	r := reader{inst: inst}
	operands := make([]*ast.Term, len(addresses))
	for i, address := range addresses {
		operands[i] = r.term(address, 1)
	}

	s.results = s.results[:0]
	err := b.run(call, operands, s.collect)
	if _, halted := errors.AsType[topdown.Halt](err); halted || strict && err != nil {
		if stopped := inst.Err(); stopped != nil {
			err = stopped
		}
		inst.Trap(err)
	}
	w := writer{inst: inst, state: s, origins: r.origins}
	switch {
	case err == nil && b.Relation:
		return w.term(ast.ArrayTerm(s.results...), 1)
	case err == nil && len(s.results) > 0:
		return w.term(s.results[0], 1)
	}
	return 0 // as in the interpreter, only this expression is undefined
}

func (s *instance) prepareBuiltins(inst *sandbox.Instance) {
	budget := &regoenv.Budget{Context: callContext{context.Background(), inst}}
	s.call = topdown.BuiltinContext{
		Context: budget, Cancel: cancellation{budget}, Metrics: metrics.NoOp(), Seed: rand.Reader, Capabilities: regoenv.Capabilities(),
	}
	s.collect = func(result *ast.Term) error {
		s.results = append(s.results, result)
		return nil
	}
}

// callContext has the call's deadline without the cost of a timer. No builtin that may run waits on Done.
type callContext struct {
	context.Context
	inst *sandbox.Instance
}

func (c callContext) Err() error { return c.inst.Err() }

// cancellation lets a long builtin see the deadline.
type cancellation struct{ ctx context.Context }

func (cancellation) Cancel()           {}
func (c cancellation) Cancelled() bool { return c.ctx.Err() != nil }
