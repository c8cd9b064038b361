// Package spans takes the spans that a host's apps keep to where they are
// read: collectors, standard output and the dashboard.
package spans

import (
	"context"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/sdk/resource"
	sdk "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/trace"

	"github.com/berth/berth/host/internal/config"
	"github.com/berth/berth/host/internal/observe/telemetry"
)

const (
	// maxQueued bounds the spans that wait for one destination. More are dropped, so no call ever waits.
	maxQueued       = 8192
	maxDestinations = 64
	batchWait       = time.Second
	// closeWait is how long a stopping host waits for its collectors.
	closeWait = 2 * time.Second
	// complaintGap is the least time between two log lines about one destination.
	complaintGap = time.Minute
	// CaptureTime is how long [Hub.Capture] lasts.
	CaptureTime = time.Minute
)

const (
	serviceName = "service.name"
	// appKey names a span's app, whatever its service is called.
	appKey = "berth.app_id"
)

// Hub holds a host's destinations, which apps with the same settings share.
type Hub struct {
	logger *slog.Logger
	recent *recent // nil if nothing could ask for them

	capturing atomic.Int32 // the captures that have not ended

	mu     sync.Mutex
	queues map[destination]sdk.SpanProcessor
}

// NewHub returns a hub, which keeps the latest spans for [Hub.Recent] if told to.
func NewHub(logger *slog.Logger, keepRecent bool) *Hub {
	h := &Hub{logger: logger, queues: map[destination]sdk.SpanProcessor{}}
	if keepRecent {
		h.recent = new(recent)
	}
	return h
}

// Recording returns where an app's spans go, which is nil if its tracing is off.
// The service's attributes are laid over those that the app's identity gives.
func (h *Hub) Recording(appID, namespace string, service map[string]string, settings config.Tracing) (*telemetry.Recording, error) {
	if settings.SamplingRate == 0 {
		return nil, nil
	}
	destinations, err := destinationsOf(settings)
	if err != nil {
		return nil, err
	}
	options := []sdk.TracerProviderOption{sdk.WithSampler(sdk.AlwaysSample())}
	for _, d := range destinations {
		queue, err := h.queue(d)
		if err != nil {
			return nil, err
		}
		options = append(options, sdk.WithSpanProcessor(queue))
	}
	if h.recent != nil {
		options = append(options, sdk.WithSpanProcessor(sdk.NewSimpleSpanProcessor(h.recent)))
	}
	return &telemetry.Recording{
		Rate: func() float64 { return max(float64(settings.SamplingRate), float64(h.capturing.Load())) },
		Provider: sync.OnceValue(func() trace.TracerProvider {
			attributes := []attribute.KeyValue{attribute.String(serviceName, appID), attribute.String("service.namespace", namespace)}
			for name, value := range service {
				attributes = append(attributes, attribute.String(name, value))
			}
			attributes = append(attributes, attribute.String(appKey, appID))
			return sdk.NewTracerProvider(append(options, sdk.WithResource(resource.NewSchemaless(attributes...)))...)
		}),
	}, nil
}

// Capture has every new trace kept for a while, in the apps whose tracing is not off.
func (h *Hub) Capture() {
	h.capturing.Add(1)
	time.AfterFunc(CaptureTime, func() { h.capturing.Add(-1) })
}

// Capturing reports whether a capture is going on.
func (h *Hub) Capturing() bool { return h.capturing.Load() > 0 }

func (h *Hub) queue(d destination) (sdk.SpanProcessor, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if queue := h.queues[d]; queue != nil {
		return queue, nil
	}
	if len(h.queues) == maxDestinations {
		return nil, fmt.Errorf("a host sends spans to at most %d destinations", maxDestinations)
	}
	exporter, err := d.open()
	if err != nil {
		return nil, fmt.Errorf("tracing to %s: %w", d.protocol, err)
	}
	h.queues[d] = sdk.NewBatchSpanProcessor(&complaining{SpanExporter: exporter, logger: h.logger.With("exporter", d.protocol)},
		sdk.WithMaxQueueSize(maxQueued), sdk.WithBatchTimeout(batchWait), sdk.WithExportTimeout(d.timeout))
	return h.queues[d], nil
}

// Close sends what is still queued, as far as that is quick.
func (h *Hub) Close() error {
	ctx, cancel := context.WithTimeout(context.Background(), closeWait)
	defer cancel()
	h.mu.Lock()
	defer h.mu.Unlock()
	var all sync.WaitGroup
	for d, queue := range h.queues {
		all.Go(func() {
			if err := queue.Shutdown(ctx); err != nil {
				h.logger.Warn("the last spans were not sent", "exporter", d.protocol, "error", err)
			}
		})
	}
	all.Wait()
	return nil
}

// complaining logs an exporter's failures, which the SDK would print in its own form, and each time.
type complaining struct {
	sdk.SpanExporter
	logger *slog.Logger
	last   time.Time // the SDK exports one batch at a time
}

func (c *complaining) ExportSpans(ctx context.Context, batch []sdk.ReadOnlySpan) error {
	if err := c.SpanExporter.ExportSpans(ctx, batch); err != nil && time.Since(c.last) > complaintGap {
		c.last = time.Now()
		c.logger.Warn("spans could not be sent, and are dropped until they can", "error", err)
	}
	return nil
}

func resourceOf(span sdk.ReadOnlySpan, key attribute.Key) string {
	value, _ := span.Resource().Set().Value(key)
	return value.AsString()
}

func attributesOf(span sdk.ReadOnlySpan) map[string]string {
	attributes := map[string]string{}
	for _, a := range span.Attributes() {
		attributes[string(a.Key)] = a.Value.String()
	}
	return attributes
}

func parentOf(span sdk.ReadOnlySpan) string {
	if !span.Parent().HasSpanID() {
		return ""
	}
	return span.Parent().SpanID().String()
}
