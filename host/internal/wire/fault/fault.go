// Package fault is the error that building blocks return and front doors
// translate. It carries Dapr's error code and both of Dapr's statuses, because
// neither status follows from the other.
package fault

import (
	"errors"
	"fmt"
	"net/http"
	"strings"

	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/proto"
)

// Kind is one way in which a call can fail. A block declares its kinds once:
//
//	var errNoStore = fault.Kind{Code: "ERR_STATE_STORE_NOT_FOUND", HTTP: 400, GRPC: codes.InvalidArgument}
//	...
//	return errNoStore.Errorf("state store %s is not found", name)
type Kind struct {
	Code string
	HTTP int
	GRPC codes.Code
}

// Kinds that every block shares.
var (
	Malformed   = Kind{"ERR_MALFORMED_REQUEST", http.StatusBadRequest, codes.InvalidArgument}
	TooLarge    = Kind{"ERR_REQUEST_TOO_LARGE", http.StatusRequestEntityTooLarge, codes.ResourceExhausted}
	Busy        = Kind{"ERR_TOO_MANY_REQUESTS", http.StatusTooManyRequests, codes.ResourceExhausted}
	Denied      = Kind{"ERR_PERMISSION_DENIED", http.StatusForbidden, codes.PermissionDenied}
	NotFound    = Kind{"ERR_NOT_FOUND", http.StatusNotFound, codes.NotFound}
	Unsupported = Kind{"ERR_API_UNIMPLEMENTED", http.StatusNotImplemented, codes.Unimplemented}
	Internal    = Kind{"ERR_INTERNAL", http.StatusInternalServerError, codes.Internal}
)

// ErrClosing refuses what arrives while a host stops.
var ErrClosing = Kind{Code: "ERR_SHUTTING_DOWN", HTTP: http.StatusServiceUnavailable}.Errorf("the host is shutting down")

// Missing reports whether the kind is for something that is not there.
// Dapr gives those any status, but always a code that says so.
func (k Kind) Missing() bool {
	return strings.HasSuffix(k.Code, "_NOT_FOUND") || strings.HasSuffix(k.Code, "_NOT_CONFIGURED")
}

// Error is a failure of a known Kind.
type Error struct {
	Kind
	cause   error
	details []proto.Message
}

// Errorf returns an error of this kind. It understands %w.
func (k Kind) Errorf(format string, args ...any) error {
	return &Error{Kind: k, cause: fmt.Errorf(format, args...)}
}

// Wrap gives err this kind, unless it is nil or already has one.
func (k Kind) Wrap(err error) error {
	if _, known := errors.AsType[*Error](err); known || err == nil {
		return err
	}
	return &Error{Kind: k, cause: err}
}

func (e *Error) Error() string { return e.cause.Error() }
func (e *Error) Unwrap() error { return e.cause }

// KindOf returns the outermost kind in err's chain, or Internal.
func KindOf(err error) Kind {
	if known, ok := errors.AsType[*Error](err); ok {
		return known.Kind
	}
	return Internal
}
