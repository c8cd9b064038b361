package httpapi

import (
	"encoding/base64"
	"encoding/json"
	"net/http"
	"strings"
	"unicode/utf8"

	"google.golang.org/genproto/googleapis/rpc/errdetails"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/block/state"
	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/host/internal/wire/fault"
	"github.com/berth/berth/host/internal/wire/jsonscan"
	"github.com/berth/berth/host/internal/wire/metadata"
)

func init() {
	register(
		route{"state", stable, "GET", "/state/{store}/*", inStore(state.Find, (*server).getState)},
		route{"state", stable, "DELETE", "/state/{store}/*", inStore(state.Find, (*server).deleteState)},
		route{"state", stable, "POST PUT", "/state/{store}", inStore(state.Find, (*server).saveState)},
		route{"state", stable, "POST PUT", "/state/{store}/bulk", inStore(state.Find, (*server).getBulkState)},
		route{"state", stable, "POST PUT", "/state/{store}/transaction", inStore(state.FindTransactional, (*server).transactState)},
	)
}

// inStore looks for the route's store before anything else is judged, as Dapr does.
func inStore(find func(*scope.Scope, string) (*state.Store, error), handle handler) handler {
	return func(s *server, w http.ResponseWriter, r *http.Request) error {
		_, err := find(s.Caller, param(r, "store"))
		if err == nil {
			return handle(s, w, r)
		}
		if details := fault.Details(err); fault.KindOf(err).Missing() { // over HTTP, these name the app
			details[0].(*errdetails.ErrorInfo).Metadata = map[string]string{"appID": s.Caller.AppID}
		}
		return err
	}
}

func (s *server) getState(w http.ResponseWriter, r *http.Request) error {
	if r.URL.RawQuery != "" {
		if err := state.CheckConsistency(r.URL.Query().Get("consistency")); err != nil {
			return err
		}
	}
	query := queryMetadata(r)
	ctx, err := state.ForTenant(components.WithMetadata(r.Context(), query), s.Caller, query)
	if err != nil {
		return err
	}
	item, err := s.State.Get(ctx, s.Caller, param(r, "store"), param(r, "*"))
	if err != nil || !item.Found {
		return noContent(w, err)
	}
	writeItem(w, item)
	return nil
}

func writeItem(w http.ResponseWriter, item components.Item) {
	if item.ETag != "" {
		w.Header()["Etag"] = []string{item.ETag}
	}
	for name, value := range state.Metadata(item) {
		w.Header().Set("metadata."+name, value)
	}
	writeBytes(w, http.StatusOK, item.Value)
}

func (s *server) deleteState(w http.ResponseWriter, r *http.Request) error {
	query := r.URL.Query()
	return noContent(w, s.State.Save(r.Context(), s.Caller, param(r, "store"), []state.Write{{
		Key: param(r, "*"), Delete: true, ETag: strings.Trim(first(r.Header, "If-Match"), `"`),
		Concurrency: query.Get("concurrency"), Consistency: query.Get("consistency"), Metadata: queryMetadata(r),
	}}))
}

// stateRequest is one write. Its value is stored as it was written.
type stateRequest struct {
	Key      string          `json:"key"`
	Value    json.RawMessage `json:"value"`
	ETag     looseText       `json:"etag"`
	Metadata looseMap        `json:"metadata"`
	Options  struct {
		Concurrency string `json:"concurrency"`
		Consistency string `json:"consistency"`
	} `json:"options"`
}

// write lays the query's metadata over the request's own.
func (in stateRequest) write(query map[string]string) (state.Write, error) {
	if in.Value == nil {
		in.Value = json.RawMessage("null")
	}
	merged, err := metadata.Merge(in.Metadata, query)
	return state.Write{
		Key: in.Key, Value: in.Value, JSON: true, ETag: string(in.ETag), Metadata: merged,
		Concurrency: in.Options.Concurrency, Consistency: in.Options.Consistency,
	}, err
}

func (s *server) saveState(w http.ResponseWriter, r *http.Request) error {
	var requests batch[stateRequest]
	if err := s.readJSON(r, &requests); err != nil {
		return err
	}
	writes, query := make([]state.Write, len(requests)), queryMetadata(r)
	for i, request := range requests {
		var err error
		if writes[i], err = request.write(query); err != nil {
			return err
		}
	}
	return noContent(w, s.State.Save(r.Context(), s.Caller, param(r, "store"), writes))
}

// stateOperation is one step of a transaction.
type stateOperation struct {
	Operation string       `json:"operation"`
	Request   stateRequest `json:"request"`
}

// transactionWrites gives each write the transaction's metadata, under its own.
func transactionWrites(r *http.Request, operations []stateOperation, shared map[string]string) ([]state.Write, error) {
	writes, query := make([]state.Write, len(operations)), queryMetadata(r)
	for i, op := range operations {
		write, err := op.Request.write(query)
		if err != nil {
			return nil, err
		}
		if writes[i], err = write.InTransaction(op.Operation, shared); err != nil {
			return nil, err
		}
	}
	return writes, nil
}

func (s *server) transactState(w http.ResponseWriter, r *http.Request) error {
	var request struct {
		Operations batch[stateOperation] `json:"operations"`
		Metadata   looseMap              `json:"metadata"`
	}
	if err := s.readJSON(r, &request); err != nil {
		return err
	}
	writes, err := transactionWrites(r, request.Operations, request.Metadata)
	if err != nil {
		return err
	}
	shared, err := metadata.Merge(request.Metadata, queryMetadata(r))
	if err != nil {
		return err
	}
	return noContent(w, s.State.Transact(components.WithMetadata(r.Context(), shared), s.Caller, param(r, "store"), writes))
}

type bulkStateItem struct {
	Key      string            `json:"key"`
	Data     json.RawMessage   `json:"data,omitempty"`
	ETag     string            `json:"etag,omitempty"`
	Metadata map[string]string `json:"metadata,omitempty"`
	Error    string            `json:"error,omitempty"`
}

func (s *server) getBulkState(w http.ResponseWriter, r *http.Request) error {
	var request struct {
		Keys     batch[string] `json:"keys"`
		Metadata looseMap      `json:"metadata"`
	}
	if err := s.readJSON(r, &request); err != nil {
		return err
	}
	merged, err := metadata.Merge(request.Metadata, queryMetadata(r))
	if err != nil {
		return err
	}
	ctx, err := state.ForTenant(components.WithMetadata(r.Context(), merged), s.Caller, merged)
	if err != nil {
		return err
	}
	items, err := s.State.GetBulk(ctx, s.Caller, param(r, "store"), request.Keys)
	if err != nil {
		return err
	}
	reply := make([]bulkStateItem, len(items))
	for i, item := range items {
		reply[i] = bulkStateItem{Key: item.Key, ETag: item.ETag, Metadata: state.Metadata(item.Item)}
		if item.Err != nil {
			reply[i].Error = item.Err.Error()
		} else if item.Found {
			reply[i].Data = stateData(item.Value)
		}
	}
	return writeJSON(w, http.StatusOK, reply)
}

// stateData is a value as part of a JSON document: itself, or else text, or else base64.
func stateData(value []byte) json.RawMessage {
	switch {
	case jsonscan.Valid(value):
		return value
	case utf8.Valid(value):
		return jsonscan.AppendString(nil, value)
	}
	return jsonscan.AppendString(nil, base64.StdEncoding.AppendEncode(nil, value))
}
