package sandbox

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/tetratelabs/wazero/api"

	"github.com/berth/berth/host/internal/sandbox/meter"
	"github.com/berth/berth/host/internal/sandbox/quickjs"
)

const (
	// graceYields is how often the engine may yield after the deadline, which is some milliseconds of
	// work. By then it has asked whether to stop, and has stopped at a line that it can name.
	graceYields = 32
	// parserMemory bounds the instance that turns a script into bytecode.
	parserMemory = 512 << 20
)

// scriptRun is the engine as one instance runs it. It implements quickjs.Machine.
type scriptRun struct {
	*Instance
	module *script
	vm     *quickjs.VM
	// lateYields counts those since the deadline. Once dying, the script is only being asked for its stack.
	lateYields int
	dying      bool
}

func (inst *Instance) attachScript(c *code) *quickjs.VM {
	inst.script = &scriptRun{Instance: inst, module: c.script}
	inst.script.vm = quickjs.New(inst.script, c.info, c.script.info)
	return inst.script.vm
}

func (r *scriptRun) Call(name string, stack []uint64) error { return r.callWasm(r.ctx, name, stack) }
func (r *scriptRun) Overdue() bool                          { return r.Err() != nil }
func (r *scriptRun) Sleep(wait time.Duration)               { r.sleep(wait) }
func (r *scriptRun) MapStack(stack string) string           { return r.module.mapStack(stack) }

func (r *scriptRun) SetStackPointer(address uint32) {
	r.Instance.module.ExportedGlobal(meter.StackPointer).(api.MutableGlobal).Set(uint64(address))
}

func (r *scriptRun) CallImport(index int, stack []uint64) {
	if r.dying {
		r.Trap(errDiscarded)
	}
	r.module.imports[index].Call(r.Instance, stack)
}

func yieldScript(inst *Instance, stack []uint64) {
	if err := inst.Err(); err != nil {
		if inst.script.lateYields++; inst.script.lateYields > graceYields {
			inst.Trap(err)
		}
	}
	yield(inst, stack)
}

// startScript brings an instance of the engine to where its script has been evaluated.
func (inst *Instance) startScript(c *code) error {
	s, vm := c.script, inst.attachScript(c)
	s.imaging.Lock()
	image := s.findImage()
	if image == nil {
		defer s.imaging.Unlock()
		return inst.startFromSource(c)
	}
	s.imaging.Unlock()
	return inst.runScript(inst.pool.lifetime, func() error {
		err := vm.Restore(*image)
		if err == nil {
			_, err = vm.Evaluate()
		}
		return err
	})
}

// startFromSource also makes the image that later instances start from. It is taken before the script's
// top level if that has seen anything of the outside, so that no two instances share a random number.
func (inst *Instance) startFromSource(c *code) error {
	bytecode, err := inst.pool.parse(c)
	if err != nil {
		return err
	}
	var image quickjs.Image
	vm := inst.script.vm
	err = inst.runScript(inst.pool.lifetime, func() error {
		if err = vm.Load(bytecode); err != nil {
			return err
		}
		if image, err = vm.Snapshot(); err != nil {
			return err
		}
		repeatable, err := vm.Evaluate()
		if repeatable {
			image, err = vm.Snapshot()
		}
		return err
	})
	if err == nil {
		c.script.keepImage(image)
	}
	return err
}

// parse compiles a script in an instance of its own, under a compiler's limits and not a call's.
func (p *Pool) parse(c *code) (bytecode []byte, err error) {
	source, err := c.script.source()
	if err != nil {
		return nil, err
	}
	parser, err := emptyInstance(p, c, 0, parserMemory)
	if err != nil {
		return nil, err
	}
	defer returnMemorySoon()
	defer parser.close()
	if err := parser.instantiate(c); err != nil {
		return nil, err
	}
	vm := parser.attachScript(c)
	ctx, cancel := context.WithTimeout(p.lifetime, compileTimeout)
	defer cancel()
	err = parser.runScript(ctx, func() error {
		parser.deadline += compileTimeout
		bytecode, err = vm.Compile(source)
		return err
	})
	return bytecode, err
}

func (inst *Instance) callScript(ctx context.Context, name string, stack []uint64) error {
	switch {
	case inst.failure != nil:
		return inst.failure
	case inst.ctx != nil:
		return inst.fail(fmt.Errorf("%s was called while the script was running", name))
	}
	var reusable bool
	err := inst.runScript(ctx, func() (err error) {
		reusable, err = inst.script.vm.Call(name, stack)
		return err
	})
	if !reusable {
		inst.Discard()
	}
	return err
}

// runScript makes one call of the work, and gives its failure the script's stack in place of the engine's.
func (inst *Instance) runScript(ctx context.Context, work func() error) error {
	inst.begin(ctx)
	defer inst.end()
	inst.script.lateYields = 0
	err := work()
	if err == nil {
		if err = inst.lateness(); err == nil {
			return nil
		}
	}
	thrown, threw := errors.AsType[*quickjs.Exception](err)
	if late := inst.Err(); threw && late != nil {
		err = late
	}
	failure, explained := inst.fail(err).(*Error) //nolint:errorlint // fail does not wrap
	switch {
	case !explained || failure.Cause == Canceled:
	case !threw:
		failure.Stack = inst.stackAfterTrap()
	default:
		failure.Stack = thrown.Stack
		if place, _, _ := strings.Cut(thrown.Stack, "\n"); place != "" && inst.ctx == inst.pool.lifetime {
			failure.Message += " " + place // whoever deploys it sees only the message
		}
	}
	return inst.failure
}

// stackAfterTrap lets the engine run for a moment more, cut off from the host. Its deadline has
// passed, so that moment is counted in yields.
func (inst *Instance) stackAfterTrap() string {
	failure := inst.failure
	defer func() { inst.failure = failure }()
	inst.failure, inst.deadline, inst.script.lateYields, inst.script.dying = nil, 0, 0, true
	return inst.script.vm.Backtrace()
}
