// Package telemetry carries trace context, spans and logs.
package telemetry

import (
	"cmp"
	"context"
	"encoding/binary"
	"encoding/hex"
	"math/rand/v2"
	"strconv"

	"go.opentelemetry.io/otel/trace"
)

// TraceHeaders is W3C trace context as it travels.
type TraceHeaders struct {
	Parent  string `json:"traceparent,omitempty"`
	State   string `json:"tracestate,omitempty"`
	Baggage string `json:"baggage,omitempty"`
}

// Continue returns a context in the trace that from names, or in a new one,
// which is not sampled, if from is empty or malformed.
func Continue(ctx context.Context, from TraceHeaders) context.Context {
	parent := from.parse()
	if !parent.IsValid() {
		parent = unsampled()
	}
	return trace.ContextWithSpanContext(WithBaggage(ctx, from.Baggage), parent)
}

// parentLength is that of a traceparent of version 00. A later version may add fields.
const parentLength = 55

// parse keeps every flag, where OpenTelemetry's propagator drops or refuses those that it does not know.
func (h TraceHeaders) parse() trace.SpanContext {
	p := h.Parent
	if len(p) < parentLength || p[2] != '-' || p[35] != '-' || p[52] != '-' {
		return trace.SpanContext{}
	}
	version, badVersion := strconv.ParseUint(p[:2], 16, 8)
	traceID, badTrace := trace.TraceIDFromHex(p[3:35])
	spanID, badSpan := trace.SpanIDFromHex(p[36:52])
	flags, badFlags := strconv.ParseUint(p[53:parentLength], 16, 8)
	if cmp.Or(badVersion, badTrace, badSpan, badFlags) != nil || version == 0xff ||
		len(p) > parentLength && (version == 0 || p[parentLength] != '-') {
		return trace.SpanContext{}
	}
	state, _ := trace.ParseTraceState(h.State) // a bad one is dropped, and the trace goes on
	return trace.NewSpanContext(trace.SpanContextConfig{
		TraceID: traceID, SpanID: spanID, TraceFlags: trace.TraceFlags(flags), TraceState: state, Remote: true,
	})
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
	parent = hex.AppendEncode(parent, []byte{byte(span.TraceFlags())})
	return TraceHeaders{Parent: string(parent), State: span.TraceState().String(), Baggage: Baggage(ctx)}
}
