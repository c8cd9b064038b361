package spans

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"net/url"
	"strings"
	"time"

	"go.opentelemetry.io/otel/exporters/otlp/otlptrace/otlptracegrpc"
	"go.opentelemetry.io/otel/exporters/otlp/otlptrace/otlptracehttp"
	"go.opentelemetry.io/otel/exporters/stdout/stdouttrace"
	sdk "go.opentelemetry.io/otel/sdk/trace"

	"github.com/berth/berth/host/internal/config"
)

const defaultTimeout = 10 * time.Second

// destination is where spans go. Equal ones share a queue and a connection.
type destination struct {
	protocol string // "stdout", "zipkin", "grpc" or "http"
	url      string
	headers  string // a JSON object, so that destinations can be compared
	timeout  time.Duration
}

func destinationsOf(settings config.Tracing) (all []destination, err error) {
	if settings.Stdout {
		all = append(all, destination{protocol: "stdout", timeout: defaultTimeout})
	}
	if address := settings.Zipkin.EndpointAddress; address != "" {
		if _, ok := parseHTTP(address); !ok {
			return nil, errors.New("tracing.zipkin.endpointAddress must be a URL, such as http://localhost:9411/api/v2/spans")
		}
		all = append(all, destination{protocol: "zipkin", url: address, timeout: defaultTimeout})
	}
	if settings.OTel.EndpointAddress != "" {
		d, err := collector(settings.OTel)
		return append(all, d), err
	}
	return all, nil
}

func parseHTTP(address string) (*url.URL, bool) {
	u, err := url.Parse(address)
	return u, err == nil && u.Host != "" && (u.Scheme == "http" || u.Scheme == "https")
}

func collector(settings config.OTel) (destination, error) {
	address := settings.EndpointAddress
	if !strings.Contains(address, "://") {
		if address = "http://" + address; settings.IsSecure {
			address = "https://" + settings.EndpointAddress
		}
	}
	u, ok := parseHTTP(address)
	if !ok {
		return destination{}, errors.New("the OpenTelemetry endpoint must be HOST:PORT, or an http or https URL")
	}
	d := destination{protocol: strings.ToLower(cmp.Or(settings.Protocol, "grpc")), timeout: cmp.Or(max(settings.Timeout, 0), defaultTimeout)}
	if d.protocol == "grpc" {
		u.Path = ""
	} else if u.Path == "" {
		u.Path = "/v1/traces"
	}
	headers := map[string]string{}
	for _, header := range settings.Headers {
		headers[header.Name] = header.Value
	}
	encoded, err := json.Marshal(headers)
	d.url, d.headers = u.String(), string(encoded)
	return d, err
}

// open makes no connection.
func (d destination) open() (sdk.SpanExporter, error) {
	switch d.protocol {
	case "stdout":
		return stdouttrace.New()
	case "zipkin":
		return zipkin(d.url), nil
	}
	// They are passed even if there are none, or the exporter would take those of the host's own environment.
	var headers map[string]string
	if err := json.Unmarshal([]byte(d.headers), &headers); err != nil {
		return nil, err
	}
	if d.protocol == "http" {
		return otlptracehttp.New(context.Background(), otlptracehttp.WithEndpointURL(d.url), otlptracehttp.WithHeaders(headers), otlptracehttp.WithTimeout(d.timeout))
	}
	return otlptracegrpc.New(context.Background(), otlptracegrpc.WithEndpointURL(d.url), otlptracegrpc.WithHeaders(headers), otlptracegrpc.WithTimeout(d.timeout))
}
