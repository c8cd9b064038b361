package grpcwire

import (
	"bytes"
	"net/http"
	"reflect"
	"testing"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/berth/berth/host/internal/wire/fault"
	"github.com/berth/berth/host/internal/wire/frame"
)

func TestMetadataSurvivesAsHeaders(t *testing.T) {
	md := metadata.MD{"x-id": {"1", "2"}, "blob-bin": {"\x00\xff\r\n"}}
	header := Header(metadata.Join(md, metadata.Pairs(":authority", "host", "grpc-accept-encoding", "gzip")))
	header["X-Name"], header["Odd!Name"] = []string{"Zoë"}, []string{"gRPC would refuse both"}
	if got := Metadata(header); !reflect.DeepEqual(got, md) {
		t.Errorf("got %q, want %q", got, md)
	}
}

func TestBothFormsOfATraceAgree(t *testing.T) {
	const parent = "00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-01"
	const binary = "\x00\x00\x4b\xf9\x2f\x35\x77\xb3\x4d\xa6\xa3\xce\x92\x9d\x0e\x0e\x47\x36\x01\x00\xf0\x67\xaa\x0b\xa9\x02\xb7\x02\x01"
	if got := traceParent(binary); got != parent {
		t.Errorf("read %q", got)
	}
	if got := binaryTrace(parent); got != binary {
		t.Errorf("wrote %q", got)
	}
	if got := traceParent(binary[:20]); got != "" {
		t.Errorf("read %q from part of a trace", got)
	}
}

func TestAFailureNeverBecomesSuccess(t *testing.T) {
	noCode := fault.Kind{Code: "ERR_SHUTTING_DOWN", HTTP: http.StatusServiceUnavailable}
	if got := status.Code(Error(noCode.Errorf("stopping"))); got != codes.Unavailable {
		t.Errorf("got %v", got)
	}
}

func FuzzReadFrame(f *testing.F) {
	f.Add(frame.Append(frame.Append(nil, frame.Pulse, nil), frame.Message, []byte("hello")))
	f.Add(AppendNotice(nil, frame.End, metadata.Pairs("a-bin", "\xff"), status.Error(codes.NotFound, "no")))
	f.Fuzz(func(t *testing.T, body []byte) {
		const limit = 256
		kind, content, err := frame.Read(bytes.NewReader(body), limit)
		if err != nil {
			return
		}
		if len(content) > limit || !bytes.Contains(body, frame.Append(nil, kind, content)) {
			t.Fatalf("read a frame that was not sent: %d %q", kind, content)
		}
		md, outcome := ReadNotice(content)
		_, again, _ := frame.Read(bytes.NewReader(AppendNotice(nil, frame.End, md, outcome)), 1<<20)
		if _, got := ReadNotice(again); status.Code(got) != status.Code(outcome) {
			t.Fatalf("%v became %v", outcome, got)
		}
	})
}
