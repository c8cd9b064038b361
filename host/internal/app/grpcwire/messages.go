package grpcwire

import (
	"encoding/json"
	"fmt"
	"strings"

	pb "github.com/dapr/dapr/pkg/proto/runtime/v1"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/anypb"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/wire/fault"
)

// ownField holds the attributes that Dapr's event messages have fields for.
var ownField = map[string]bool{"id": true, "source": true, "type": true, "specversion": true, "datacontenttype": true}

// TopicEvent returns an event as gRPC subscribers get it. An error wraps
// [app.ErrDrop], since another try would end the same way.
func TopicEvent(event *app.Event) (*pb.TopicEventRequest, error) {
	data, err := event.Envelope.Payload()
	if err != nil {
		return nil, fmt.Errorf("%w: %w", app.ErrDrop, err)
	}
	extensions := map[string]*structpb.Value{}
	for name, value := range event.Envelope.Attributes() {
		if ownField[string(name)] {
			continue
		}
		converted := structpb.NewStringValue(validText(value.Text()))
		if typed := new(structpb.Value); !value.IsString() && protojson.Unmarshal(value, typed) == nil {
			converted = typed
		}
		extensions[validText(name)] = converted
	}
	return &pb.TopicEventRequest{
		Id: validText(event.Envelope.ID()), Source: validText(event.Envelope.Source()), Type: validText(event.Envelope.Type()),
		SpecVersion: validText(event.Envelope.SpecVersion()), DataContentType: validText(event.Envelope.DataContentType()),
		Data: data, Topic: event.Topic, PubsubName: event.Pubsub, Extensions: &structpb.Struct{Fields: extensions},
	}, nil
}

func validText(b []byte) string { return strings.ToValidUTF8(string(b), "\uFFFD") }

// Outcome reads a subscriber's verdict as [app.Receiver] defines it.
func Outcome(verdict pb.TopicEventResponse_TopicEventResponseStatus) error {
	return app.NamedOutcome(verdict.String())
}

// JobData returns a job's payload as it is stored. A google.protobuf.Value is
// kept as JSON, which is how HTTP and wasm apps are to get it.
func JobData(payload *anypb.Any) (data []byte, dataType string, err error) {
	if payload.GetTypeUrl() != app.JSONValueType {
		return payload.GetValue(), payload.GetTypeUrl(), nil
	}
	var value structpb.Value
	if err = payload.UnmarshalTo(&value); err == nil {
		data, err = json.Marshal(value.AsInterface())
	}
	return data, app.JSONValueType, fault.Malformed.Wrap(err)
}

// JobPayload is the reverse of [JobData].
func JobPayload(data []byte, dataType string) *anypb.Any {
	if len(data) == 0 && dataType == "" {
		return nil
	}
	if value := new(structpb.Value); dataType == app.JSONValueType && protojson.Unmarshal(data, value) == nil {
		data, _ = proto.Marshal(value) // what was parsed can be written
	}
	return &anypb.Any{TypeUrl: dataType, Value: data}
}
