package spans

import (
	"cmp"
	"context"
	"slices"
	"sync"

	"go.opentelemetry.io/otel/codes"
	sdk "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/trace"
)

const (
	recentSpans  = 2048
	recentTraces = 50
)

// Trace is the spans of one trace that this host has kept, by their start.
type Trace struct {
	ID    string `json:"id"`
	Spans []Span `json:"spans"`
}

// Span is a span for a person to look at. Its times are in microseconds, Start since 1970.
type Span struct {
	ID         string            `json:"id"`
	Parent     string            `json:"parent,omitempty"`
	AppID      string            `json:"appId"`
	Name       string            `json:"name"`
	Start      int64             `json:"start"`
	Duration   int64             `json:"duration"`
	Error      string            `json:"error,omitempty"`
	Attributes map[string]string `json:"attributes"`
}

// recent is an exporter that keeps the latest spans.
type recent struct {
	mu    sync.Mutex
	spans []sdk.ReadOnlySpan
}

func (r *recent) ExportSpans(_ context.Context, batch []sdk.ReadOnlySpan) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.spans = append(r.spans, batch...)
	r.spans = r.spans[max(len(r.spans)-recentSpans, 0):]
	return nil
}

func (*recent) Shutdown(context.Context) error { return nil }

// Recent returns the latest traces, newest first. The hub must be one that keeps them.
func (h *Hub) Recent() []Trace {
	h.recent.mu.Lock()
	kept := slices.Clone(h.recent.spans)
	h.recent.mu.Unlock()

	traces, places := []Trace{}, map[trace.TraceID]int{}
	for _, span := range slices.Backward(kept) {
		id := span.SpanContext().TraceID()
		at, known := places[id]
		if !known {
			if at = len(traces); at == recentTraces {
				continue
			}
			places[id], traces = at, append(traces, Trace{ID: id.String()})
		}
		traces[at].Spans = append(traces[at].Spans, show(span))
	}
	for _, t := range traces {
		slices.SortStableFunc(t.Spans, func(a, b Span) int { return cmp.Compare(a.Start, b.Start) })
	}
	return traces
}

func show(span sdk.ReadOnlySpan) Span {
	shown := Span{
		ID: span.SpanContext().SpanID().String(), Parent: parentOf(span), AppID: resourceOf(span, appKey), Name: span.Name(),
		Start: span.StartTime().UnixMicro(), Duration: span.EndTime().Sub(span.StartTime()).Microseconds(), Attributes: attributesOf(span),
	}
	if status := span.Status(); status.Code == codes.Error {
		shown.Error = cmp.Or(status.Description, "failed")
	}
	return shown
}
