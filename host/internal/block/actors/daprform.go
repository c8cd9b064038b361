package actors

import (
	"bytes"
	"encoding/json"
	"time"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"
)

// daprReminder is an entry of one of Dapr's lists of reminders.
type daprReminder struct {
	ActorID        string          `json:"actorID"`
	Name           string          `json:"name"`
	Data           json.RawMessage `json:"data"`
	Period         string          `json:"period"`
	DueTime        string          `json:"dueTime"`
	RegisteredTime string          `json:"registeredTime"`
	ExpirationTime string          `json:"expirationTime"`
}

// decodeDaprReminders reads a JSON array or, after a prefix, the protobuf that
// later versions of Dapr wrote. Dapr's generated types no longer match that.
func decodeDaprReminders(stored []byte) (reminders []daprReminder, err error) {
	encoded, isProtobuf := bytes.CutPrefix(stored, []byte("\x00pb"))
	if len(encoded) == 0 {
		return nil, nil
	}
	if !isProtobuf {
		err = json.Unmarshal(stored, &reminders)
		return reminders, err
	}
	err = eachField(encoded, func(_ protowire.Number, entry []byte) error {
		reminders = append(reminders, daprReminder{})
		return eachField(entry, reminders[len(reminders)-1].setField)
	})
	return reminders, err
}

func (r *daprReminder) setField(number protowire.Number, value []byte) (err error) {
	switch number {
	case 1:
		r.ActorID = string(value)
	case 3:
		r.Name = string(value)
	case 4:
		r.Data = value
	case 5:
		r.Period = string(value)
	case 6:
		r.RegisteredTime, err = timestampText(value)
	case 7:
		r.DueTime = string(value)
	case 8:
		r.ExpirationTime, err = timestampText(value)
	}
	return err
}

func timestampText(encoded []byte) (string, error) {
	var stamp timestamppb.Timestamp
	err := proto.Unmarshal(encoded, &stamp)
	return stamp.AsTime().Format(time.RFC3339Nano), err
}

// eachField visits a message's strings, bytes and nested messages.
func eachField(message []byte, visit func(protowire.Number, []byte) error) error {
	for len(message) > 0 {
		number, kind, size := protowire.ConsumeField(message)
		if size < 0 {
			return protowire.ParseError(size)
		}
		if kind == protowire.BytesType {
			_, _, tagSize := protowire.ConsumeTag(message)
			value, _ := protowire.ConsumeBytes(message[tagSize:])
			if err := visit(number, value); err != nil {
				return err
			}
		}
		message = message[size:]
	}
	return nil
}
