package invoke

import (
	"context"
	"errors"
	"net/http"
	"strconv"

	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/policy/resiliency"
	"github.com/berth/berth/host/internal/wire/fault"
)

// maxReplay bounds a body that is held in memory for the sake of retries.
const maxReplay = 4 << 20

// sendUnder is send under a resiliency policy. If the last attempt got a reply,
// the caller gets it as it is, whatever its status.
func (s *Service) sendUnder(ctx context.Context, policy *resiliency.Policy, to destination, request *app.Request) (*app.Response, error) {
	// A body of unknown length may be a conversation, so it is passed on as it arrives, once.
	if body := &request.Body; policy.Retries() && body.Stream != nil && body.Length >= 0 && body.Length <= maxReplay {
		if _, err := body.Buffer(maxReplay); err != nil {
			return nil, fault.Malformed.Errorf("the body could not be read: %w", err)
		}
	}
	replayable := policy.Retries() && request.Body.Stream == nil

	var response *app.Response
	release, err := policy.Stream(ctx, func(ctx context.Context) (err error) {
		if !replayable {
			response, err = s.send(ctx, to, request)
			return resiliency.Final(failureOf(response, err))
		}
		attempt := *request
		attempt.Header = request.Header.Clone()
		if response, err = s.send(ctx, to, &attempt); err == nil && response.Status >= http.StatusBadRequest {
			// Left open, it would hold one of the app's connections until the next attempt.
			if _, err = response.Body.Buffer(maxReplay); err != nil {
				response.Body.Close()
			}
		}
		return failureOf(response, err)
	})

	if status, ok := errors.AsType[*resiliency.StatusError](err); err == nil || ok && status.Err == nil {
		response.Body.OnClose(release)
		return response, nil
	}
	release()
	if refused, ok := errors.AsType[*resiliency.RefusedError](err); ok && !refused.Open {
		return nil, fault.Busy.Wrap(err)
	}
	return nil, err
}

// failureOf describes an attempt to a policy.
func failureOf(response *app.Response, err error) error {
	if err == nil && response.Status < http.StatusBadRequest {
		return nil
	}
	if err == nil {
		code := response.Status
		if own, err := strconv.Atoi(response.Header.Get("Grpc-Status")); err == nil {
			code = own // a gRPC app's, which gRPCStatusCodes is to match
		}
		return &resiliency.StatusError{Code: code, RetryAfter: resiliency.ParseRetryAfter(response.Header.Get("Retry-After"))}
	}
	switch known, ok := errors.AsType[*fault.Error](err); {
	case !ok:
		return err
	case known.Kind == errTooDeep, known.Kind == errDenied:
		return resiliency.Permanent(err)
	default:
		return &resiliency.StatusError{Code: known.HTTP, Err: err} // such as a guest's trap, or its full queue
	}
}
