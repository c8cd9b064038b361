package ingress

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"

	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/wire/fault"
)

// maxLogged is how much of an app's failing reply goes to the log.
const maxLogged = 2 << 10

// refuse logs why a request failed, and returns a reply that says only how.
func refuse(ctx context.Context, logger *slog.Logger, request *app.Request, err error) *app.Response {
	status := fault.KindOf(err).HTTP
	if _, known := errors.AsType[*fault.Error](err); status == http.StatusInternalServerError && (!known || fault.BlameOf(err) == fault.Outage) {
		status = http.StatusServiceUnavailable
	}
	return refuseWith(ctx, logger, request, status, err)
}

func refuseWith(ctx context.Context, logger *slog.Logger, request *app.Request, status int, err error) *app.Response {
	level, message := slog.LevelWarn, "a public request was refused"
	switch {
	case errors.Is(err, ErrNotExposed), errors.Is(err, context.Canceled):
		level = slog.LevelDebug
	case status >= http.StatusInternalServerError:
		level, message = slog.LevelError, "a public request failed"
	}
	id := request.Header.Get(requestIDHeader)
	// Without the query, which may hold a secret.
	logger.Log(ctx, level, message, "request_id", id, "client", request.Header.Get(clientHeader),
		"request", fmt.Sprintf("%.20s %.200s", request.Method, request.Path), "status", status, "error", err)

	header := http.Header{"Content-Type": {"application/json"}, "Cache-Control": {"no-store"}}
	switch status {
	case http.StatusUnauthorized:
		header.Set("WWW-Authenticate", "Bearer")
	case http.StatusTooManyRequests, http.StatusServiceUnavailable:
		header.Set("Retry-After", "1")
	}
	body := fmt.Appendf(nil, "{\"error\":%q,\"requestId\":%q}\n", http.StatusText(status), id)
	return &app.Response{Status: status, Header: header, Body: app.Body{Bytes: body}}
}

// conceal replaces an app's own failure, which is where frameworks put their stack traces.
func conceal(ctx context.Context, logger *slog.Logger, request *app.Request, failure *app.Response) *app.Response {
	defer failure.Body.Close()
	body, _ := failure.Body.Reader()
	text, _ := io.ReadAll(io.LimitReader(body, maxLogged)) // what did arrive is still the best account
	response := refuseWith(ctx, logger, request, failure.Status, fmt.Errorf("the app answered: %s", text))
	// Without the last two, a page on another origin could not even see the status.
	for _, name := range []string{"Retry-After", "Access-Control-Allow-Origin", "Access-Control-Allow-Credentials"} {
		if values := failure.Header[name]; values != nil {
			response.Header[name] = values
		}
	}
	return response
}
