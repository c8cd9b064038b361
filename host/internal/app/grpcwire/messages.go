package grpcwire

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strconv"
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

// JobPayload is the reverse of [JobData]. JSON that a Value would change, such as
// a number of 20 digits, stays as it is, in an Any with no type.
func JobPayload(data []byte, dataType string) *anypb.Any {
	if len(data) == 0 && dataType == "" {
		return nil
	}
	if dataType != app.JSONValueType {
		return &anypb.Any{TypeUrl: dataType, Value: data}
	}
	value := new(structpb.Value)
	if protojson.Unmarshal(data, value) != nil || losesDigits(data) {
		return &anypb.Any{Value: data}
	}
	encoded, _ := proto.MarshalOptions{Deterministic: true}.Marshal(value) // what was parsed can be written
	return &anypb.Any{TypeUrl: dataType, Value: encoded}
}

// losesDigits reports whether JSON has a number that would read back from a float64 as another.
func losesDigits(data []byte) bool {
	tokens := json.NewDecoder(bytes.NewReader(data))
	tokens.UseNumber()
	for {
		token, err := tokens.Token()
		if err != nil {
			return false
		}
		if number, ok := token.(json.Number); ok {
			rounded, _ := number.Float64() // one that is out of range differs below
			if significant(number.String()) != significant(strconv.FormatFloat(rounded, 'e', -1, 64)) {
				return true
			}
		}
	}
}

// significant returns a number's digits, without its exponent or the zeros at either end.
func significant(number string) string {
	mantissa, _, _ := strings.Cut(strings.ToLower(number), "e")
	return strings.Trim(strings.Replace(mantissa, ".", "", 1), "-0")
}
