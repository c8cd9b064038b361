//go:build !wasip1

package link

import "github.com/berth/berth/abi"

// Host stands in for the host while berthtest runs a handler.
var Host func(op abi.Op, request []byte) (abi.Frame, *abi.Error)

func exchange(op abi.Op, request []byte) (reply []byte, failed bool) {
	if Host == nil {
		return abi.Append(nil, &abi.Error{
			Code:    abi.CodeUnsupported,
			Message: "there is no host: build for wasm, or run the handler through berthtest",
		}), true
	}
	frame, failure := Host(op, append([]byte(nil), request...))
	if failure != nil {
		return abi.Append(nil, failure), true
	}
	return abi.Append(nil, frame), false
}
