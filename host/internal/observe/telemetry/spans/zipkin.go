package spans

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"strings"

	"go.opentelemetry.io/otel/codes"
	sdk "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/trace"
)

// zipkin posts spans to a URL, in the JSON of Zipkin's second API.
type zipkin string

type zipkinSpan struct {
	TraceID   string `json:"traceId"`
	ID        string `json:"id"`
	ParentID  string `json:"parentId,omitempty"`
	Name      string `json:"name"`
	Kind      string `json:"kind,omitempty"`
	Timestamp int64  `json:"timestamp"`
	Duration  int64  `json:"duration"`
	Endpoint  struct {
		ServiceName string `json:"serviceName"`
	} `json:"localEndpoint"`
	Tags map[string]string `json:"tags,omitempty"`
}

func toZipkin(span sdk.ReadOnlySpan) zipkinSpan {
	z := zipkinSpan{
		TraceID: span.SpanContext().TraceID().String(), ID: span.SpanContext().SpanID().String(), ParentID: parentOf(span),
		Name: span.Name(), Tags: attributesOf(span),
		Timestamp: span.StartTime().UnixMicro(), Duration: max(span.EndTime().Sub(span.StartTime()).Microseconds(), 1),
	}
	z.Endpoint.ServiceName = resourceOf(span, serviceName)
	if span.SpanKind() != trace.SpanKindInternal {
		z.Kind = strings.ToUpper(span.SpanKind().String())
	}
	if status := span.Status(); status.Code == codes.Error {
		z.Tags["error"] = cmp.Or(status.Description, "true")
	}
	return z
}

func (url zipkin) ExportSpans(ctx context.Context, batch []sdk.ReadOnlySpan) error {
	converted := make([]zipkinSpan, len(batch))
	for i, span := range batch {
		converted[i] = toZipkin(span)
	}
	body, err := json.Marshal(converted)
	if err != nil {
		return err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, string(url), bytes.NewReader(body))
	if err != nil {
		return err
	}
	request.Header.Set("Content-Type", "application/json")
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode >= http.StatusMultipleChoices {
		return fmt.Errorf("the collector answered %s", response.Status)
	}
	return nil
}

func (zipkin) Shutdown(context.Context) error { return nil }
