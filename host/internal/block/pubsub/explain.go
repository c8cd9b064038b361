package pubsub

import (
	"errors"

	"google.golang.org/genproto/googleapis/rpc/errdetails"

	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/host/internal/wire/fault"
)

// reasons holds Dapr's reason for each error code.
var reasons = map[string]string{
	errNotFound.Code:  "DAPR_PUBSUB_NOT_FOUND",
	errNoName.Code:    "DAPR_PUBSUB_NAME_EMPTY",
	errNoTopic.Code:   "DAPR_PUBSUB_TOPIC_NAME_EMPTY",
	errForbidden.Code: "DAPR_PUBSUB_FORBIDDEN",
	errMetadata.Code:  "DAPR_PUBSUB_METADATA_DESERIALIZATION",
	errEvent.Code:     "DAPR_PUBSUB_CLOUD_EVENT_CREATION",
	ErrEntries.Code:   "DAPR_PUBSUB_UNMARSHAL_EVENTS",
	ErrPublish.Code:   "DAPR_PUBSUB_PUBLISH_MESSAGE",
}

// CheckTopic reports a broker that the caller does not have, or a name that is no topic's.
func CheckTopic(caller *scope.Scope, pubsub, topic string) error {
	_, err := find(caller, pubsub, topic)
	return err
}

// Explain gives one of this block's errors the details that Dapr's has. It returns any other as it is.
func Explain(err error, caller *scope.Scope, pubsub, topic string) error {
	if err == nil {
		return nil
	}
	code := fault.KindOf(err).Code
	reason := fault.Reason(reasons[code], nil)
	switch code {
	case errNotFound.Code:
		return fault.With(err, reason)
	case errForbidden.Code, ErrPublish.Code:
		reason.Metadata = map[string]string{"topic": topic, "error": err.Error()}
	case errEvent.Code, ErrEntries.Code:
		reason.Metadata = map[string]string{"appID": caller.AppID, "error": err.Error()}
		if errors.Is(err, errEntryID) {
			reason.Reason = "DAPR_PUBSUB_MARSHAL_EVENTS"
		}
	case errNoName.Code, errNoTopic.Code, errMetadata.Code:
	default:
		return err
	}
	return fault.With(err, &errdetails.ResourceInfo{ResourceType: "pubsub", ResourceName: pubsub, Description: err.Error()}, reason)
}
