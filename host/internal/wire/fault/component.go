package fault

import (
	"cmp"
	"errors"
	"net/http"
	"strconv"
	"strings"

	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// answered is the error of a pluggable component that answered with a status.
type answered interface {
	error
	ComponentStatus() *status.Status
}

// ComponentStatus returns the status with which a pluggable component caused err, or nil.
func ComponentStatus(err error) *status.Status {
	if answer, ok := errors.AsType[answered](err); ok {
		return answer.ComponentStatus()
	}
	return nil
}

// Dictated returns the answer that a component has chosen for the caller of its block, in Dapr's
// way: with one ErrorInfo that is marked kit_error and has an http_code. Otherwise it returns nil.
func Dictated(err error) (answer *status.Status, httpStatus int) {
	own, code := ComponentStatus(err), KindOf(err).Code
	if own == nil || len(own.Details()) != 1 ||
		!strings.HasPrefix(code, "ERR_STATE_") && !strings.HasPrefix(code, "ERR_PUBSUB_") && !strings.HasPrefix(code, "ERR_SECRET_") {
		return nil, 0
	}
	info, _ := own.Details()[0].(*errdetails.ErrorInfo)
	httpStatus, _ = strconv.Atoi(info.GetMetadata()["http_code"])
	// A failure must not pass for a success.
	if info.GetMetadata()["kit_error"] != "true" || httpStatus < 400 || httpStatus > 599 {
		return nil, 0
	}
	answer, _ = status.New(own.Code(), own.Message()).WithDetails(&errdetails.ErrorInfo{Reason: info.GetReason(), Domain: info.GetDomain()}) // it was read, so it can be written
	return answer, httpStatus
}

var httpStatuses = map[codes.Code]int{
	codes.OK:                 http.StatusOK,
	codes.Canceled:           http.StatusRequestTimeout,
	codes.InvalidArgument:    http.StatusBadRequest,
	codes.DeadlineExceeded:   http.StatusGatewayTimeout,
	codes.NotFound:           http.StatusNotFound,
	codes.AlreadyExists:      http.StatusConflict,
	codes.PermissionDenied:   http.StatusForbidden,
	codes.ResourceExhausted:  http.StatusTooManyRequests,
	codes.FailedPrecondition: http.StatusBadRequest,
	codes.Aborted:            http.StatusConflict,
	codes.OutOfRange:         http.StatusBadRequest,
	codes.Unimplemented:      http.StatusNotImplemented,
	codes.Unavailable:        http.StatusServiceUnavailable,
	codes.Unauthenticated:    http.StatusUnauthorized,
}

// HTTPStatus returns the status that stands for a gRPC code in Dapr.
func HTTPStatus(code codes.Code) int {
	return cmp.Or(httpStatuses[code], http.StatusInternalServerError)
}
