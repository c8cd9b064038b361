package wasmapp

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"time"

	"google.golang.org/grpc/codes"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/durable/txn"
	"github.com/berth/berth/host/internal/observe/metrics"
	"github.com/berth/berth/host/internal/sandbox"
	"github.com/berth/berth/host/internal/wire/fault"
)

// frameOverhead is what a frame may hold beside a body: headers, names, metadata.
const frameOverhead = 1 << 20

var (
	errTrap    = fault.Kind{Code: "ERR_GUEST_TRAP", HTTP: http.StatusInternalServerError, GRPC: codes.Internal}
	errTimeout = fault.Kind{Code: "ERR_GUEST_TIMEOUT", HTTP: http.StatusGatewayTimeout, GRPC: codes.DeadlineExceeded}
	errMemory  = fault.Kind{Code: "ERR_GUEST_MEMORY", HTTP: http.StatusInternalServerError, GRPC: codes.ResourceExhausted}
	errReply   = fault.Kind{Code: "ERR_GUEST_REPLY", HTTP: http.StatusInternalServerError, GRPC: codes.Internal}
	errHandler = fault.Kind{Code: "ERR_GUEST_HANDLER", HTTP: http.StatusInternalServerError, GRPC: codes.Unknown}
)

// API is the front door that serves a guest's host calls.
type API interface {
	// Serve may keep the request's bytes. Its error reaches the guest.
	Serve(ctx context.Context, call *Call, op abi.Op, request []byte) (abi.Frame, *abi.Error)
	// SendStored sends the requests that a wasm app's handlers have committed, until ctx ends.
	SendStored(ctx context.Context, replica *app.Replica, drain time.Duration)
}

// Call is one run of a handler, as its host calls see it.
type Call struct {
	Txn *txn.Txn
	*Settings
}

// guest is the host's side of one instance.
type guest struct {
	// The call in progress. Its Txn is nil while the guest starts or describes itself.
	ctx  context.Context
	call Call

	// waiting is the frame that the guest may read next.
	waiting     abi.Frame
	waitingSize int

	partial [2][]byte // lines of output that have not ended yet
	stack   [2]uint64
}

func guestOf(inst *sandbox.Instance) *guest { return inst.State.(*guest) }

func (g *guest) offer(frame abi.Frame) int {
	g.waiting, g.waitingSize = frame, abi.Size(frame)
	return g.waitingSize
}

// exchange makes one call to the guest. A handler's own error is an *abi.Error.
func (m *Module) exchange(ctx context.Context, t *txn.Txn, call abi.Call, request, reply abi.Frame) error {
	inst, err := m.pool.Acquire(ctx)
	if err != nil {
		return m.explain(ctx, err)
	}
	defer m.pool.Release(inst)
	g := guestOf(inst)
	g.ctx, g.call = ctx, Call{Txn: t, Settings: &m.Settings}
	g.stack = [2]uint64{uint64(call), uint64(g.offer(request))}
	err = inst.Call(ctx, abi.ExportHandle, g.stack[:])
	g.flush(m.log)
	g.ctx, g.call, g.waiting, g.waitingSize = nil, Call{}, nil, 0
	if err != nil {
		return m.explain(ctx, err)
	}

	pointer, length := abi.SplitResult(g.stack[0])
	size, refusal := int64(length), (*abi.Error)(nil)
	if length < 0 {
		refusal = new(abi.Error)
		size, reply = -size, refusal
	}
	frame, err := m.copyFrame(inst, pointer, size)
	if err == nil && reply != nil {
		err = abi.DecodeInPlace(frame, reply)
	}
	if err != nil {
		inst.Discard()
		return errReply.Errorf("the guest's reply is not usable: %v", err)
	}
	if refusal != nil {
		return refusal
	}
	return nil
}

func (m *Module) copyFrame(inst *sandbox.Instance, pointer uint32, size int64) ([]byte, error) {
	if size > m.Limits.Body+frameOverhead {
		return nil, fault.TooLarge.Errorf("a frame of %d bytes is over the app's body limit of %d", size, m.Limits.Body)
	}
	view, err := inst.View(pointer, uint32(size))
	return bytes.Clone(view), err
}

func (m *Module) imports() sandbox.HostModule {
	return sandbox.HostModule{Name: abi.ImportModule, Functions: []sandbox.HostFunction{
		{Name: abi.ImportCall, Signature: sandbox.I32s(3, 1), Call: m.hostCall},
		{Name: abi.ImportRead, Signature: sandbox.I32s(2, 0), Call: hostRead},
	}}
}

func hostRead(inst *sandbox.Instance, stack []uint64) {
	g, into := guestOf(inst), inst.MustView(stack[0], stack[1])
	if len(into) != g.waitingSize {
		inst.Trap(fmt.Errorf("the guest read %d bytes, and the waiting frame has %d", len(into), g.waitingSize))
	}
	abi.Append(into[:0], g.waiting)
	g.waiting, g.waitingSize = nil, 0
}

func (m *Module) hostCall(inst *sandbox.Instance, stack []uint64) {
	g := guestOf(inst)
	reply, failure := m.serve(inst, g, abi.Op(uint32(stack[0])), uint32(stack[1]), uint32(stack[2]))
	if failure != nil {
		stack[0] = uint64(uint32(int32(-g.offer(failure))))
		return
	}
	stack[0] = uint64(g.offer(reply))
}

func (m *Module) serve(inst *sandbox.Instance, g *guest, op abi.Op, pointer, size uint32) (abi.Frame, *abi.Error) {
	request, err := m.copyFrame(inst, pointer, int64(size))
	switch {
	case errors.Is(err, sandbox.ErrOutOfBounds):
		inst.Trap(err)
	case err != nil:
		return nil, &abi.Error{Code: abi.CodeLimit, Message: err.Error()}
	case op == abi.OpLog:
		var line abi.Log
		if err := abi.Decode(request, &line); err != nil {
			return nil, &abi.Error{Code: abi.CodeInvalid, Message: err.Error()}
		}
		m.log.line(g.ctx, slog.Level(min(max(line.Level, -4), 8)), "guest", line.Message)
		return nil, nil
	case op == abi.OpVar:
		var name abi.VarName
		if err := abi.Decode(request, &name); err != nil {
			return nil, &abi.Error{Code: abi.CodeInvalid, Message: err.Error()}
		}
		value, found := m.Vars[name.Name]
		return &abi.Var{Found: found, Value: value}, nil
	case g.call.Txn == nil:
		return nil, &abi.Error{Code: abi.CodeDenied, Message: "only a handler can call the host, not start-up code"}
	}
	return m.runtime.API.Serve(inst.Context(), &g.call, op, request)
}

// explain turns the sandbox's failure into the caller's answer, and logs the guest's stack.
func (m *Module) explain(ctx context.Context, err error) error {
	failure, ok := errors.AsType[*sandbox.Error](err)
	switch {
	case errors.Is(err, sandbox.ErrBusy):
		return fault.Busy.Errorf("app %s: %w", m.owner.AppID, err)
	case !ok && ctx.Err() == nil:
		return fault.Outage.On(err) // the module could not be had, so no guest ran
	case !ok || failure.Cause == sandbox.Canceled:
		return err
	}
	m.log.failure(ctx, failure)
	m.owner.Metrics.Count(metrics.GuestTrap, metrics.Labels{string(failure.Cause)})
	switch failure.Cause {
	case sandbox.TimedOut:
		return errTimeout.Errorf("app %s: %w", m.owner.AppID, err)
	case sandbox.OutOfMemory:
		return errMemory.Errorf("app %s: %w", m.owner.AppID, err)
	}
	return errTrap.Errorf("app %s: %w", m.owner.AppID, err)
}
