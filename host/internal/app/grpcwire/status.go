package grpcwire

import (
	"cmp"
	"context"
	"encoding/base64"
	"errors"
	"net/http"
	"strconv"
	"strings"

	statuspb "google.golang.org/genproto/googleapis/rpc/status"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/protoadapt"

	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/wire/fault"
)

const (
	// A reply from a gRPC app that failed has the whole status in these, beside the nearest HTTP status.
	codeHeader    = "Grpc-Status"
	detailsHeader = "Grpc-Status-Details-Bin"
	// maxQuoted bounds how much of an HTTP app's reply goes into a status, which travels as a header.
	maxQuoted = 1 << 10
)

// Error returns a block's failure as a status, with Dapr's details, or else its error code as the reason.
func Error(err error) error {
	kind := fault.KindOf(err)
	if _, known := errors.AsType[*fault.Error](err); !known {
		if _, isStatus := status.FromError(err); isStatus {
			return err
		}
		if errors.Is(err, context.Canceled) || errors.Is(err, context.DeadlineExceeded) {
			return status.FromContextError(err).Err()
		}
	}
	if answer, _ := fault.Dictated(err); answer != nil {
		return answer.Err()
	}
	details := fault.Details(err)
	if details == nil {
		details = []proto.Message{fault.Reason(kind.Code, nil)}
	}
	return withDetails(cmp.Or(kind.GRPC, codeOf(kind.HTTP), codes.Unknown), err.Error(), details...)
}

func withDetails(code codes.Code, message string, details ...proto.Message) error {
	answer := status.New(code, strings.ToValidUTF8(message, "?"))
	for _, detail := range details {
		if detailed, err := answer.WithDetails(protoadapt.MessageV1Of(detail)); err == nil { // one with text that is not UTF-8 is left out
			answer = detailed
		}
	}
	return answer.Err()
}

// grpcCodes is Dapr's table, in which 400 is Internal.
var grpcCodes = map[int]codes.Code{
	http.StatusBadRequest:         codes.Internal,
	http.StatusUnauthorized:       codes.Unauthenticated,
	http.StatusForbidden:          codes.PermissionDenied,
	http.StatusNotFound:           codes.NotFound,
	http.StatusRequestTimeout:     codes.Canceled,
	http.StatusConflict:           codes.AlreadyExists,
	http.StatusTooManyRequests:    codes.ResourceExhausted,
	http.StatusNotImplemented:     codes.Unimplemented,
	http.StatusServiceUnavailable: codes.Unavailable,
	http.StatusGatewayTimeout:     codes.DeadlineExceeded,
}

func codeOf(httpStatus int) codes.Code {
	if httpStatus/100 == 2 {
		return codes.OK
	}
	return cmp.Or(grpcCodes[httpStatus], codes.Unknown)
}

// SetStatus marks a reply as a gRPC app's failure.
func SetStatus(response *app.Response, failure *status.Status) {
	response.Status = fault.HTTPStatus(failure.Code())
	response.Header.Set(codeHeader, strconv.Itoa(int(failure.Code())))
	response.Header.Set(detailsHeader, base64.RawStdEncoding.EncodeToString(marshalStatus(failure)))
}

// Failure returns nil for a reply of 2xx, and otherwise the status that a gRPC caller is to get.
func Failure(response *app.Response, body []byte) error {
	code := codeOf(response.Status)
	if code == codes.OK {
		return nil
	}
	if details, err := base64.RawStdEncoding.DecodeString(response.Header.Get(detailsHeader)); err == nil {
		if failure := unmarshalStatus(details); failure != nil {
			return failure
		}
	}
	text := http.StatusText(response.Status)
	return withDetails(code, text, fault.Reason(text, map[string]string{
		"http.code":          strconv.Itoa(response.Status),
		"http.error_message": strings.ToValidUTF8(string(body[:min(len(body), maxQuoted)]), "?"),
	}))
}

func marshalStatus(s *status.Status) []byte {
	message := s.Proto()
	if message == nil {
		return nil
	}
	message.Message = strings.ToValidUTF8(message.GetMessage(), "?")
	encoded, _ := proto.Marshal(message) // only text that is not UTF-8 could fail
	return encoded
}

func unmarshalStatus(encoded []byte) error {
	var message statuspb.Status
	if err := proto.Unmarshal(encoded, &message); err != nil {
		return status.Error(codes.Internal, "the app's status could not be read")
	}
	return status.ErrorProto(&message)
}
