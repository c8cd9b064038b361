// Package link carries frames between the SDK and its host: the real one in
// wasm, and berthtest's elsewhere.
package link

import (
	"errors"
	"fmt"

	"github.com/berth/berth/abi"
)

// Manifest is what the guest has declared so far.
var Manifest abi.Manifest

type handler func(request []byte) (abi.Frame, error)

var handlers []handler // by call number

func init() {
	HandleFrame(abi.CallDescribe, func([]byte) (abi.Frame, error) { return &Manifest, nil })
}

// HandleFrame has h answer one kind of call from the host. The frame is h's to keep.
func HandleFrame(call abi.Call, h handler) {
	for len(handlers) <= int(call) {
		handlers = append(handlers, nil)
	}
	handlers[call] = h
}

// Handle is HandleFrame with the frame decoded.
func Handle[T any, F interface {
	*T
	abi.Frame
}](call abi.Call, serve func(F) (abi.Frame, error)) {
	HandleFrame(call, func(data []byte) (abi.Frame, error) {
		request := F(new(T))
		if err := abi.DecodeInPlace(data, request); err != nil {
			return nil, err
		}
		return serve(request)
	})
}

// Refusal is an actor's error that has a status.
type Refusal struct {
	Status int64
	Err    error
}

func (r Refusal) Error() string { return r.Err.Error() }

// Serve answers a call from the host, appending the reply to dst.
func Serve(dst []byte, call abi.Call, request []byte) (reply []byte, failed bool) {
	if int(call) >= len(handlers) || handlers[call] == nil {
		return abi.Append(dst, &abi.Error{Code: abi.CodeUnsupported, Message: fmt.Sprintf("this guest does not handle call %d", call)}), true
	}
	frame, err := handlers[call](request)
	if err == nil {
		return abi.Append(dst, frame), false
	}
	failure := &abi.Error{Code: abi.CodeFailed, Message: err.Error()}
	if own, ok := err.(Refusal); ok { //nolint:errorlint // only what an actor's dispatcher returns
		failure.Status = own.Status
	}
	// Other codes came from a host call. Passed on, they would describe this call.
	if known, ok := errors.AsType[*abi.Error](err); ok && known.Code == abi.CodeDrop {
		failure.Code = abi.CodeDrop
	}
	return abi.Append(dst, failure), true
}

var scratch []byte

// Call asks the host to do something. reply may be nil.
func Call(op abi.Op, request, reply abi.Frame) error {
	scratch = abi.Append(scratch[:0], request)
	data, failed := exchange(op, scratch)
	if failed {
		failure := new(abi.Error)
		if err := abi.Decode(data, failure); err != nil {
			return err
		}
		return failure
	}
	if reply == nil {
		return nil
	}
	return abi.DecodeInPlace(data, reply)
}
