package telemetry

import (
	"context"
	"math/rand/v2"
	"strings"
	"sync/atomic"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/trace"
)

// The kinds of span.
const (
	Internal = trace.SpanKindInternal
	Server   = trace.SpanKindServer
	Client   = trace.SpanKindClient
	Consumer = trace.SpanKindConsumer
)

// Tracer makes one app's spans. It decides what is sampled, so that only those calls
// reach the SDK. One that is nil or has no Recording passes traces on and records nothing.
type Tracer struct{ recording atomic.Pointer[Recording] }

// Recording is where a tracer's spans go.
type Recording struct {
	// Rate returns the share of new traces to keep.
	Rate func() float64
	// Provider must sample every span. It is not called until there is one to keep.
	Provider func() trace.TracerProvider
}

// Record replaces the tracer's recording, with nil to turn it off.
func (t *Tracer) Record(to *Recording) { t.recording.Store(to) }

func (t *Tracer) current() *Recording {
	if t == nil {
		return nil
	}
	return t.recording.Load()
}

// On reports whether any span may be kept.
func (t *Tracer) On() bool { return t.current() != nil }

// Begin starts a span where work reaches the host: in the trace that from names,
// or else in a new one. Its name is the verb and the subject.
func (t *Tracer) Begin(ctx context.Context, from TraceHeaders, kind trace.SpanKind, verb, subject string) (context.Context, Span) {
	ctx, parent := WithBaggage(ctx, from.Baggage), from.parse()
	if !parent.IsValid() {
		if to := t.current(); to != nil && rand.Float64() < to.Rate() {
			return start(trace.ContextWithSpanContext(ctx, parent), to.Provider(), kind, verb, subject)
		}
		return trace.ContextWithSpanContext(ctx, unsampled()), Span{}
	}
	return t.Start(trace.ContextWithSpanContext(ctx, parent), kind, verb, subject)
}

// Start starts a span where ctx's trace, if it is sampled, passes to this app.
func (t *Tracer) Start(ctx context.Context, kind trace.SpanKind, verb, subject string) (context.Context, Span) {
	to := t.current()
	switch parent := trace.SpanContextFromContext(ctx); {
	case !parent.IsSampled():
		return ctx, Span{}
	case to == nil:
		return trace.ContextWithSpanContext(ctx, parent), Span{} // so that this app's work is not put down to its caller
	}
	return start(ctx, to.Provider(), kind, verb, subject)
}

// Child starts a span for a part of the work of ctx's span, if that one is kept.
func Child(ctx context.Context, kind trace.SpanKind, verb, subject string) (context.Context, Span) {
	if parent := trace.SpanFromContext(ctx); parent.IsRecording() {
		return start(ctx, parent.TracerProvider(), kind, verb, subject)
	}
	return ctx, Span{}
}

func start(ctx context.Context, provider trace.TracerProvider, kind trace.SpanKind, verb, subject string) (context.Context, Span) {
	ctx, span := provider.Tracer("berth").Start(ctx, spanName(verb, subject), trace.WithSpanKind(kind))
	return ctx, Span{span}
}

// maxText bounds each text in a span, in bytes.
const maxText = 256

// clean copies a caller's text. Bytes that are not UTF-8 would cost the whole batch its export.
func clean(text string) string {
	return strings.Clone(strings.ToValidUTF8(text[:min(len(text), maxText)], "?"))
}

func spanName(verb, subject string) string { return clean(strings.TrimSpace(verb + " " + subject)) }

// Span is a timed part of a trace. The zero Span is one that is not kept.
type Span struct{ span trace.Span }

// Kept reports whether the span is recorded, and so whether it is worth describing.
func (s Span) Kept() bool { return s.span != nil }

// Rename changes the span's name.
func (s Span) Rename(verb, subject string) {
	if s.Kept() {
		s.span.SetName(spanName(verb, subject))
	}
}

// Set adds an attribute, unless its value is empty.
func (s Span) Set(key, value string) {
	if s.Kept() && value != "" {
		s.span.SetAttributes(attribute.String(key, clean(value)))
	}
}

// End ends the span, as failed if there is an error.
func (s Span) End(err error) {
	if !s.Kept() {
		return
	}
	if err != nil {
		s.span.SetStatus(codes.Error, clean(err.Error()))
	}
	s.span.End()
}

// EndHTTP is End for work that has an HTTP status, of which 500 and above are failures.
func (s Span) EndHTTP(status int, err error) {
	if !s.Kept() {
		return
	}
	s.span.SetAttributes(attribute.Int("http.response.status_code", status))
	if status >= 500 {
		s.span.SetStatus(codes.Error, "")
	}
	s.End(err)
}
