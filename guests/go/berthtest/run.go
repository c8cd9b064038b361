package berthtest

import (
	"net/http"
	"slices"
	"sync"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/guests/go/internal/link"
)

// handler is what the running handler has done so far.
type handler struct {
	owner      owner
	written    map[abi.StateKey]abi.StateItem
	effects    []func()
	jobChanges map[string]bool // by name: whether the job will exist
}

// A guest serves one call at a time, and parallel tests share the one guest.
var guest sync.Mutex

// runFor makes one call to the guest, and commits its effects if it succeeds.
// A handler's call to an actor may lead to another.
func (h *Host) runFor(o owner, call abi.Call, request, reply abi.Frame) error {
	if !h.inActorCall.Load() {
		guest.Lock()
		defer guest.Unlock()
	}
	caller, host := h.handler, link.Host
	h.waiting = append(h.waiting, caller)
	h.handler, link.Host = handler{owner: o, written: map[abi.StateKey]abi.StateItem{}, jobChanges: map[string]bool{}}, h.serve
	defer func() { h.handler, link.Host, h.waiting = caller, host, h.waiting[:len(h.waiting)-1] }()

	data, failed := link.Serve(nil, call, abi.Append(nil, request))
	if failed {
		failure := new(abi.Error)
		if err := abi.Decode(data, failure); err != nil {
			return err
		}
		return failure
	}
	if reply != nil {
		if err := abi.Decode(data, reply); err != nil {
			return err
		}
	}
	if response, ok := reply.(*abi.Response); !ok || !response.Rollback && response.Status < http.StatusInternalServerError {
		for _, effect := range h.effects {
			effect()
		}
	}
	return nil
}

// running returns the handlers in the chain of calls.
func (h *Host) running() []handler { return append(slices.Clip(h.waiting), h.handler) }

// onCommit holds an effect back until the handler has succeeded.
func (h *Host) onCommit(effect func()) { h.effects = append(h.effects, effect) }
