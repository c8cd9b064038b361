// Package grpcwire translates between gRPC and the HTTP shape that calls have
// inside a host. The gRPC front door and the channel to gRPC apps share it.
package grpcwire

import (
	"context"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"net/http"
	"strings"

	"golang.org/x/net/http/httpguts"
	"google.golang.org/grpc/metadata"

	"github.com/berth/berth/host/internal/observe/telemetry"
)

const (
	// TypeHeader carries the type URL of a message that was sent as a protobuf Any.
	TypeHeader = "Berth-Type-Url"

	binarySuffix = "-bin"
	traceBinary  = "grpc-trace-bin"
)

// framing reports whether a lower-case name belongs to one hop's protocol, and not to the call.
func framing(name string) bool {
	switch name {
	case "content-type", "content-length", "content-encoding", "user-agent", "host", "date", "berth-type-url", "berth-verbatim",
		"proxy-authenticate", "proxy-authorization", "http2-settings",
		"te", "trailer", "transfer-encoding", "connection", "keep-alive", "proxy-connection", "upgrade":
		return true
	}
	return strings.HasPrefix(name, ":") || strings.HasPrefix(name, "grpc-")
}

// Header returns metadata as headers, with binary values in base64.
func Header(md metadata.MD) http.Header {
	header := make(http.Header, len(md)+4)
	for name, values := range md {
		if framing(name) || !httpguts.ValidHeaderFieldName(name) {
			continue
		}
		for _, value := range values {
			if strings.HasSuffix(name, binarySuffix) {
				value = base64.RawStdEncoding.EncodeToString([]byte(value))
			}
			header.Add(name, value)
		}
	}
	return header
}

// Metadata is the reverse of [Header]. It leaves out what gRPC cannot carry,
// which would otherwise fail the whole call.
func Metadata(header http.Header) metadata.MD {
	md := make(metadata.MD, len(header)+3)
	for name, values := range header {
		if name = strings.ToLower(name); framing(name) || name == "" || strings.ContainsFunc(name, notInName) {
			continue
		}
		for _, value := range values {
			if !strings.HasSuffix(name, binarySuffix) {
				if !strings.ContainsFunc(value, notInValue) {
					md[name] = append(md[name], value)
				}
			} else if decoded, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(value, "=")); err == nil {
				md[name] = append(md[name], string(decoded))
			}
		}
	}
	return md
}

func notInName(r rune) bool {
	return (r < 'a' || r > 'z') && (r < '0' || r > '9') && r != '-' && r != '_' && r != '.'
}

func notInValue(r rune) bool { return r < ' ' || r > '~' }

// Incoming returns the first value that a call's metadata has for a lower-case name.
func Incoming(ctx context.Context, name string) string {
	if values := metadata.ValueFromIncomingContext(ctx, name); len(values) > 0 {
		return values[0]
	}
	return ""
}

// IncomingTrace returns the trace that a call belongs to, from either of its forms.
func IncomingTrace(ctx context.Context) telemetry.TraceHeaders {
	parent := Incoming(ctx, "traceparent")
	if parent == "" {
		parent = traceParent(Incoming(ctx, traceBinary))
	}
	from := telemetry.TraceHeaders{Parent: parent, Baggage: strings.Join(metadata.ValueFromIncomingContext(ctx, "baggage"), ",")}
	if parent != "" {
		from.State = Incoming(ctx, "tracestate")
	}
	return from
}

// SetTrace writes ctx's trace into metadata, in both forms.
func SetTrace(ctx context.Context, md metadata.MD) {
	trace := telemetry.Headers(ctx)
	if trace.Parent == "" {
		return
	}
	md["traceparent"], md[traceBinary] = []string{trace.Parent}, []string{binaryTrace(trace.Parent)}
	if delete(md, "tracestate"); trace.State != "" {
		md["tracestate"] = []string{trace.State}
	}
	if trace.Baggage != "" && md["baggage"] == nil && !strings.ContainsFunc(trace.Baggage, notInValue) {
		md["baggage"] = []string{trace.Baggage}
	}
}

// traceParent reads grpc-trace-bin: a version, then the trace, span and flags, each after its number.
func traceParent(b string) string {
	if len(b) < 29 || b[0] != 0 || b[1] != 0 || b[18] != 1 || b[27] != 2 {
		return ""
	}
	return fmt.Sprintf("00-%x-%x-%x", b[2:18], b[19:27], b[28:29])
}

// binaryTrace is the reverse of traceParent, for a traceparent that the host made.
func binaryTrace(parent string) string {
	b, _ := hex.DecodeString("0000" + parent[3:35] + "01" + parent[36:52] + "02" + parent[53:55])
	return string(b)
}
