// Package telemetry carries trace context, spans and logs.
package telemetry

import (
	"context"
	"encoding/binary"
	"encoding/hex"
	"math/rand/v2"

	"go.opentelemetry.io/otel/propagation"
	"go.opentelemetry.io/otel/trace"
)

// TraceHeaders is W3C trace context as it travels.
type TraceHeaders struct {
	Parent string `json:"traceparent,omitempty"`
	State  string `json:"tracestate,omitempty"`
}

// Continue returns a context in the trace that from names, or in a new one,
// which is not sampled, if from is empty or malformed.
func Continue(ctx context.Context, from TraceHeaders) context.Context {
	parent := from.parse()
	if !parent.IsValid() {
		parent = unsampled()
	}
	return trace.ContextWithSpanContext(ctx, parent)
}

func (h TraceHeaders) parse() trace.SpanContext {
	if h.Parent == "" {
		return trace.SpanContext{}
	}
	return trace.SpanContextFromContext(propagation.TraceContext{}.Extract(context.Background(), &carrier{h}))
}

// unsampled returns the start of a trace that is passed on but not kept.
func unsampled() trace.SpanContext {
	var span trace.SpanContextConfig
	binary.BigEndian.PutUint64(span.TraceID[:8], rand.Uint64()|1)
	binary.BigEndian.PutUint64(span.TraceID[8:], rand.Uint64())
	binary.BigEndian.PutUint64(span.SpanID[:], rand.Uint64()|1)
	return trace.NewSpanContext(span)
}

// Headers returns the trace context to pass on, which is empty outside a trace.
// It is on every call's path, so it allocates once, where the propagator would several times.
func Headers(ctx context.Context) TraceHeaders {
	span := trace.SpanContextFromContext(ctx)
	if !span.IsValid() {
		return TraceHeaders{}
	}
	traceID, spanID := span.TraceID(), span.SpanID()
	var buffer [55]byte
	parent := append(hex.AppendEncode(append(buffer[:0], "00-"...), traceID[:]), '-')
	parent = append(hex.AppendEncode(parent, spanID[:]), '-')
	parent = hex.AppendEncode(parent, []byte{byte(span.TraceFlags() & trace.FlagsSampled)})
	return TraceHeaders{Parent: string(parent), State: span.TraceState().String()}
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
