// Package telemetry carries trace context and logs.
package telemetry

import (
	"context"
	"encoding/binary"
	"math/rand/v2"

	"go.opentelemetry.io/otel/propagation"
	"go.opentelemetry.io/otel/trace"
)

// TraceHeaders is W3C trace context as it travels.
type TraceHeaders struct {
	Parent string // traceparent
	State  string // tracestate
}

// Continue returns a context in the trace that from names, or in a new one if
// from is empty or malformed.
func Continue(ctx context.Context, from TraceHeaders) context.Context {
	var span trace.SpanContextConfig
	if from.Parent != "" {
		parent := trace.SpanContextFromContext(propagation.TraceContext{}.Extract(context.Background(), &carrier{from}))
		span = trace.SpanContextConfig{TraceID: parent.TraceID(), TraceFlags: parent.TraceFlags(), TraceState: parent.TraceState()}
	}
	if !span.TraceID.IsValid() {
		binary.BigEndian.PutUint64(span.TraceID[:8], rand.Uint64()|1)
		binary.BigEndian.PutUint64(span.TraceID[8:], rand.Uint64())
	}
	binary.BigEndian.PutUint64(span.SpanID[:], rand.Uint64()|1)
	return trace.ContextWithSpanContext(ctx, trace.NewSpanContext(span))
}

// Headers returns the trace context to pass on, which is empty outside a trace.
func Headers(ctx context.Context) TraceHeaders {
	var c carrier
	propagation.TraceContext{}.Inject(ctx, &c)
	return c.TraceHeaders
}

type carrier struct{ TraceHeaders }

func (c *carrier) Keys() []string { return []string{"traceparent", "tracestate"} }

func (c *carrier) Get(key string) string {
	if key == "traceparent" {
		return c.Parent
	}
	return c.State
}

func (c *carrier) Set(key, value string) {
	if key == "traceparent" {
		c.Parent = value
	} else {
		c.State = value
	}
}
