package httpapi

import (
	"cmp"
	"context"
	"net/http"
	"strings"

	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/observe/metrics"
	"github.com/berth/berth/host/internal/observe/telemetry"
	"github.com/berth/berth/host/internal/wire/fault"
)

// exchange is one call's ResponseWriter, which notes how the call went.
type exchange struct {
	http.ResponseWriter
	status int
	err    error
	// route is the pattern that matched, or empty for an invocation.
	route string
	start metrics.Instant
	span  telemetry.Span
	// traceparent is the header's value, which thus needs no allocation of its own.
	traceparent [1]string
	// badBaggage refuses the call. As in Dapr, baggage is judged only while tracing is on.
	badBaggage error
}

func (x *exchange) WriteHeader(status int) {
	x.status = status
	x.ResponseWriter.WriteHeader(status)
}

// Unwrap lets an [http.ResponseController] through.
func (x *exchange) Unwrap() http.ResponseWriter { return x.ResponseWriter }

// fail answers with err, unless it is nil.
func (x *exchange) fail(err error) {
	if x.err = err; err != nil {
		fault.Write(x, err)
	}
}

func isHealthCheck(r *http.Request) bool { return strings.HasPrefix(r.URL.Path, "/v1.0/healthz") }

// begin puts a call in its trace, and names that in the response.
func (s *server) begin(w http.ResponseWriter, r *http.Request) (context.Context, *exchange) {
	x, tracer := &exchange{ResponseWriter: w, status: http.StatusOK, start: metrics.Now()}, s.Caller.Tracer
	if isHealthCheck(r) {
		tracer = nil
	}
	from := telemetry.TraceHeaders{Parent: first(r.Header, "Traceparent"), State: first(r.Header, "Tracestate"), Baggage: app.BaggageOf(r.Header)}
	ctx, span := tracer.Begin(r.Context(), from, telemetry.Server, r.Method, "")
	trace := telemetry.Headers(ctx)
	x.span, x.traceparent[0] = span, trace.Parent
	header := w.Header()
	if header["Traceparent"] = x.traceparent[:]; trace.State != "" {
		header["Tracestate"] = []string{trace.State}
	}
	if trace.Baggage != "" {
		header["Baggage"] = []string{trace.Baggage}
	} else if tracer.On() {
		x.badBaggage = telemetry.CheckBaggage(from.Baggage)
	}
	return ctx, x
}

// end records a call, even one that ends in a panic.
func (s *server) end(ctx context.Context, x *exchange, r *http.Request) {
	s.Caller.Metrics.Served(x.start, r.Method, r.URL.Path, x.status)
	s.Caller.Metrics.Refused(x.err)
	if x.span.Kept() {
		x.span.Rename(r.Method, metrics.PlainPath(r.URL.Path))
		x.span.Set("http.request.method", r.Method)
		x.span.Set("http.route", x.route)
		x.span.EndHTTP(x.status, x.err)
	}

	options := &s.Caller.Current().Logging.APILogging
	if !options.Enabled || options.OmitHealthChecks && isHealthCheck(r) {
		return
	}
	path := r.URL.Path
	if options.ObfuscateURLs {
		path = cmp.Or(x.route, "/v1.0/invoke/{app}/method/*")
	}
	s.apiLog.InfoContext(ctx, "HTTP API Called", "method", r.Method+" "+path, "code", x.status,
		"duration", x.start.Elapsed().Milliseconds(), "useragent", r.UserAgent())
}
