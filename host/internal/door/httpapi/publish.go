package httpapi

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/block/pubsub"
	"github.com/berth/berth/host/internal/wire/envelope"
	"github.com/berth/berth/host/internal/wire/fault"
	"github.com/berth/berth/host/internal/wire/jsonscan"
	"github.com/berth/berth/host/internal/wire/metadata"
)

func init() {
	register(
		route{"publish", stable, "POST PUT", "/publish/{pubsub}/*", toTopic((*server).publish)},
		route{"publish", stable, "POST PUT", "/publish/{pubsub}", toTopic((*server).publish)}, // to say that the topic is missing
		route{"publish", both, "POST PUT", "/publish/bulk/{pubsub}/*", toTopic((*server).publishBulk)},
	)
}

// toTopic looks for the route's broker before anything else is judged, as Dapr does.
func toTopic(handle handler) handler {
	return func(s *server, w http.ResponseWriter, r *http.Request) error {
		name, topic := param(r, "pubsub"), param(r, "*")
		err := pubsub.CheckTopic(s.Caller, name, topic)
		if err == nil {
			err = handle(s, w, r)
		}
		return pubsub.Explain(err, s.Caller, name, topic)
	}
}

func (s *server) publish(w http.ResponseWriter, r *http.Request) error {
	body, err := s.readBody(r)
	if err != nil {
		return err
	}
	event := pubsub.Publication{ContentType: first(r.Header, "Content-Type"), Data: body, Metadata: queryMetadata(r)}
	if envelope.IsBinaryMode(r.Header) {
		// The caller's own CloudEvent in another form, so the same rules apply.
		if event.Data, err = envelope.FromBinaryMode(r.Header, body); err != nil {
			return fault.Malformed.Wrap(err)
		}
		event.ContentType = envelope.ContentType
	}
	return noContent(w, s.PubSub.Publish(r.Context(), s.Caller, param(r, "pubsub"), param(r, "*"), event))
}

type bulkEntry struct {
	EntryID     string          `json:"entryId"`
	Event       json.RawMessage `json:"event"`
	ContentType string          `json:"contentType"`
	Metadata    looseMap        `json:"metadata"`
}

func (e bulkEntry) publication(shared map[string]string) (p pubsub.Publication, err error) {
	p = pubsub.Publication{EntryID: e.EntryID, ContentType: e.ContentType, Data: e.Event}
	if p.Metadata, err = metadata.Merge(shared, e.Metadata); err != nil {
		return p, err
	}
	event := jsonscan.Value(e.Event)
	switch {
	case envelope.IsJSON(e.ContentType):
	case e.ContentType == "" && !event.IsString():
		p.ContentType = "application/json"
	case !event.IsString():
		err = pubsub.ErrEntries.Errorf("entry %s: an event of type %s must be a string", e.EntryID, e.ContentType)
	case envelope.IsBinary(e.ContentType):
		if p.Data, err = base64.StdEncoding.AppendDecode(nil, event.Text()); err != nil {
			err = pubsub.ErrEntries.Errorf("entry %s: an event of type %s must be base64", e.EntryID, e.ContentType)
		}
	default:
		p.Data = event.Text()
	}
	return p, err
}

type bulkFailure struct {
	Entries []failedEntry `json:"failedEntries"`
	Code    string        `json:"errorCode"`
}

type failedEntry struct {
	EntryID string `json:"entryId"`
	Error   string `json:"error"`
}

func (s *server) publishBulk(w http.ResponseWriter, r *http.Request) error {
	body, err := s.readBody(r)
	if err != nil {
		return err
	}
	var entries batch[bulkEntry]
	if err := decodeJSON(body, &entries); err != nil {
		return pubsub.ErrEntries.Wrap(fmt.Errorf("error when unmarshaling the request for topic %s pubsub %s: %w", param(r, "*"), param(r, "pubsub"), err))
	}
	shared := queryMetadata(r)
	events := make([]pubsub.Publication, len(entries))
	for i, entry := range entries {
		if events[i], err = entry.publication(shared); err != nil {
			return err
		}
	}

	err = s.PubSub.PublishBulk(components.WithMetadata(r.Context(), shared), s.Caller, param(r, "pubsub"), param(r, "*"), events)
	kind := fault.KindOf(err)
	if kind.Code != pubsub.ErrPublish.Code {
		return noContent(w, err)
	}
	failure := bulkFailure{Code: kind.Code}
	for _, entry := range entries {
		failure.Entries = append(failure.Entries, failedEntry{entry.EntryID, err.Error()})
	}
	return writeJSON(w, kind.HTTP, failure)
}
