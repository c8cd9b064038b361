package httpapi

import (
	"cmp"
	"encoding/json"
	"net/http"
	"strconv"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/block/state"
	"github.com/berth/berth/host/internal/wire/fault"
	"github.com/berth/berth/internal/statequery"
)

func init() {
	register(
		route{"state", stable, "GET", "/state/{store}", (*server).listState},
		route{"state", alpha, "POST PUT", "/state/{store}/query", (*server).queryState},
	)
}

func pageItems(page statequery.Page) []bulkStateItem {
	items := make([]bulkStateItem, len(page.Entries))
	for i, entry := range page.Entries {
		items[i] = bulkStateItem{Key: entry.Key, Data: stateData(entry.Value), ETag: entry.ETag, Metadata: state.Metadata(components.Item{Expires: entry.Expires})}
	}
	return items
}

func (s *server) listState(w http.ResponseWriter, r *http.Request) error {
	query := r.URL.Query()
	limit, err := strconv.Atoi(cmp.Or(query.Get("limit"), "0"))
	if err != nil {
		return fault.Malformed.Errorf("limit must be a whole number")
	}
	ctx, err := state.ForTenant(r.Context(), s.Caller, queryMetadata(r))
	if err != nil {
		return err
	}
	keys, err := s.State.Keys(ctx, s.Caller, nil, param(r, "store"), query.Get("prefix"))
	if err != nil {
		return err
	}
	page, err := keys.List(ctx, query.Get("after"), limit)
	if err != nil {
		return err
	}
	return writeJSON(w, http.StatusOK, struct {
		Items []bulkStateItem `json:"items"`
		After string          `json:"after,omitempty"`
	}{pageItems(page), page.Next})
}

func (s *server) queryState(w http.ResponseWriter, r *http.Request) error {
	var document json.RawMessage
	if err := s.readJSON(r, &document); err != nil {
		return err
	}
	page, err := s.State.QueryDocument(r.Context(), s.Caller, param(r, "store"), document, queryMetadata(r))
	if err != nil || len(page.Entries) == 0 && page.Next == "" {
		return noContent(w, err) // as Dapr does
	}
	return writeJSON(w, http.StatusOK, struct {
		Results []bulkStateItem `json:"results"`
		Token   string          `json:"token,omitempty"`
	}{pageItems(page), page.Next})
}
