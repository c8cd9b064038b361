package grpcwire

import (
	"encoding/json"
	"math"
	"net/http"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/encoding"
	protocodec "google.golang.org/grpc/encoding/proto"
	"google.golang.org/grpc/mem"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/berth/berth/host/internal/wire/frame"
)

// A call to a user's own gRPC service crosses the host as a POST to the method's
// name. Both bodies are runs of frames.
// Headers and trailers are frames too, so the call survives any hop that can stream a body.
const (
	// TunnelType is the content type of both bodies.
	TunnelType = "application/vnd.berth.grpc.v1"
	// SubtypeHeader holds what followed "application/grpc+" in the call's own content type.
	SubtypeHeader = "Grpc-Subtype"
	// TimeoutHeader holds the time that the call had left, as a Go duration.
	TimeoutHeader = "Grpc-Time-Left"
)

// notice is the content of a frame of headers, or of an end.
type notice struct {
	Header http.Header `json:"header,omitempty"`
	Status []byte      `json:"status,omitempty"`
}

// AppendNotice appends a reply's headers, or its end with its trailers and its outcome.
func AppendNotice(dst []byte, kind frame.Kind, md metadata.MD, outcome error) []byte {
	content, _ := json.Marshal(notice{Header(md), marshalStatus(status.Convert(outcome))}) // text and bytes cannot fail
	return frame.Append(dst, kind, content)
}

// ReadNotice is the reverse of [AppendNotice].
func ReadNotice(content []byte) (md metadata.MD, outcome error) {
	var n notice
	if err := json.Unmarshal(content, &n); err != nil {
		return nil, status.Error(codes.Internal, "the proxied reply could not be read")
	}
	return Metadata(n.Header), unmarshalStatus(n.Status)
}

// MessageLimit turns a limit on bodies into one on messages, whose length gRPC holds in 32 bits.
func MessageLimit(maxBody int64) int { return int(min(maxBody, math.MaxInt32)) }

// Raw is a message that is passed on without being decoded.
type Raw []byte

// Codec is protobuf's, except that it leaves a *[Raw] as it is.
var Codec encoding.CodecV2 = codec{encoding.GetCodecV2(protocodec.Name)}

type codec struct{ encoding.CodecV2 }

func (c codec) Marshal(message any) (mem.BufferSlice, error) {
	if raw, ok := message.(*Raw); ok {
		return mem.BufferSlice{mem.SliceBuffer(*raw)}, nil
	}
	return c.CodecV2.Marshal(message)
}

func (c codec) Unmarshal(data mem.BufferSlice, message any) error {
	if raw, ok := message.(*Raw); ok {
		*raw = data.Materialize()
		return nil
	}
	return c.CodecV2.Unmarshal(data, message)
}
