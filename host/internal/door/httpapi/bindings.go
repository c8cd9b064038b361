package httpapi

import (
	"bytes"
	"encoding/json"
	"net/http"

	"golang.org/x/net/http/httpguts"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/block/bindings"
	"github.com/berth/berth/host/internal/wire/fault"
)

func init() {
	register(route{"bindings", stable, "POST PUT", "/bindings/{name}", (*server).invokeBinding})
}

func (s *server) invokeBinding(w http.ResponseWriter, r *http.Request) error {
	// As in Dapr, the binding gets the data as JSON: text with its quotes, and null if there is none.
	in := struct {
		Operation string          `json:"operation"`
		Data      json.RawMessage `json:"data"`
		Metadata  looseMap        `json:"metadata"`
	}{Data: json.RawMessage("null")}
	if err := s.readJSON(r, &in); err != nil {
		return err
	}
	var data bytes.Buffer
	if err := json.Compact(&data, in.Data); err != nil {
		return fault.Malformed.Wrap(err)
	}
	out, err := bindings.Invoke(r.Context(), s.Caller, param(r, "name"), components.BindingRequest{Operation: in.Operation, Data: data.Bytes(), Metadata: in.Metadata})
	for name, value := range out.Metadata {
		if httpguts.ValidHeaderFieldName(name) && httpguts.ValidHeaderFieldValue(value) {
			w.Header().Set("metadata."+name, value)
		}
	}
	if err != nil || len(out.Data)+len(out.Metadata) == 0 {
		return noContent(w, err)
	}
	writeBytes(w, http.StatusOK, out.Data)
	return nil
}
