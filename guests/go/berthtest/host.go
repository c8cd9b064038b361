// Package berthtest runs a guest's handlers under plain go test, against a
// fake host that keeps everything in memory.
//
//	host := berthtest.New(t)
//	reply := host.Invoke("POST", "/orders", `{"item":"tea"}`)
//	order, _ := host.State("statestore", "order/1")
//
// Calls cross the same frames and the same router as on a real host, and a
// handler that fails leaves nothing. Limits, grants, policies and the passing
// of time are not simulated.
package berthtest

import (
	"fmt"
	"sync/atomic"
	"testing"

	"github.com/berth/berth/abi"
	berth "github.com/berth/berth/guests/go"
)

// Host is a fake host. It is for use by one test's goroutine.
type Host struct {
	t testing.TB

	state      map[abi.StateKey]abi.StateItem
	published  []abi.Publish
	sent       []Sent
	secrets    map[abi.SecretName]string
	vars       map[string]string
	locks      map[lockName]string
	keys       map[keyName]fakeKey
	peers      map[string]Peer
	gatekeeper gatekeeper
	jobs       map[string]abi.JobSpec
	alarms     map[alarmName]berth.Alarm
	actorPeers map[string]ActorPeer
	outputs    map[berth.Binding]Output
	databases  map[berth.SQL]Database
	settings   map[berth.Configuration][]abi.ConfigurationItem
	serial     int64 // for ETags, event ids and fencing tokens

	// inActorCall is set while a handler waits for an actor, which may be one of the guest's own.
	inActorCall atomic.Bool
	handler
	waiting []handler // those whose calls have led to the running one
}

// New returns an empty host for the handlers that the package under test registered.
func New(t testing.TB) *Host {
	return &Host{
		t:          t,
		state:      map[abi.StateKey]abi.StateItem{},
		secrets:    map[abi.SecretName]string{},
		vars:       map[string]string{},
		locks:      map[lockName]string{},
		keys:       map[keyName]fakeKey{},
		peers:      map[string]Peer{},
		jobs:       map[string]abi.JobSpec{},
		alarms:     map[alarmName]berth.Alarm{},
		actorPeers: map[string]ActorPeer{},
		outputs:    map[berth.Binding]Output{},
		databases:  map[berth.SQL]Database{},
		settings:   map[berth.Configuration][]abi.ConfigurationItem{},
	}
}

func (h *Host) next() int64 {
	h.serial++
	return h.serial
}

type operation func(h *Host, request []byte) (abi.Frame, *abi.Error)

var operations = map[abi.Op]operation{}

// provide has serve answer one kind of host call.
func provide[T any, F interface {
	*T
	abi.Frame
}](op abi.Op, serve func(*Host, F) (abi.Frame, *abi.Error)) {
	operations[op] = func(h *Host, data []byte) (abi.Frame, *abi.Error) {
		request := F(new(T))
		if err := abi.Decode(data, request); err != nil {
			return nil, failure(abi.CodeInvalid, "%v", err)
		}
		return serve(h, request)
	}
}

func (h *Host) serve(op abi.Op, request []byte) (abi.Frame, *abi.Error) {
	if serve := operations[op]; serve != nil {
		return serve(h, request)
	}
	return nil, failure(abi.CodeUnsupported, "berthtest does not provide operation %d", op)
}

func failure(code abi.Code, format string, args ...any) *abi.Error {
	return &abi.Error{Code: code, Message: fmt.Sprintf(format, args...)}
}

func init() {
	provide(abi.OpLog, func(h *Host, line *abi.Log) (abi.Frame, *abi.Error) {
		h.t.Log(line.Message)
		return nil, nil
	})
}
