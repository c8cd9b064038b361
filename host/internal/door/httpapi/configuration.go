package httpapi

import (
	"net/http"

	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/block/configuration"
	"github.com/berth/berth/host/internal/wire/fault"
)

func init() {
	register(
		route{"configuration", both, "GET", "/configuration/{store}", (*server).getConfiguration},
		route{"configuration", both, "GET", "/configuration/{store}/subscribe", (*server).subscribeConfiguration},
		route{"configuration", both, "GET", "/configuration/{store}/{id}/unsubscribe", (*server).unsubscribeConfiguration},
	)
}

var errNoApp = fault.Kind{Code: "ERR_APP_CHANNEL_NIL", HTTP: http.StatusInternalServerError}

func wantedItems(r *http.Request) app.Watch {
	return app.Watch{Store: param(r, "store"), Keys: r.URL.Query()["key"], Metadata: queryMetadata(r)}
}

func (s *server) getConfiguration(w http.ResponseWriter, r *http.Request) error {
	items, err := configuration.Get(r.Context(), s.Caller, wantedItems(r))
	if len(items) == 0 {
		return noContent(w, err)
	}
	return writeJSON(w, http.StatusOK, items)
}

func (s *server) subscribeConfiguration(w http.ResponseWriter, r *http.Request) error {
	wanted, replica := wantedItems(r), s.Replica()
	if _, err := configuration.Find(s.Caller, wanted.Store); err != nil {
		return err
	}
	if replica == nil {
		return errNoApp.Errorf("app channel is not initialized. cannot subscribe to configuration updates")
	}
	subscription, err := s.Watches.Subscribe(r.Context(), s.Caller, wanted, configuration.ToRoutes(replica, wanted.Store))
	if err != nil {
		return err
	}
	return writeJSON(w, http.StatusOK, map[string]string{"id": subscription.ID})
}

func (s *server) unsubscribeConfiguration(w http.ResponseWriter, r *http.Request) error {
	if _, err := configuration.Find(s.Caller, param(r, "store")); err != nil {
		return err
	}
	type outcome struct {
		OK      bool   `json:"ok,omitempty"`
		Message string `json:"message,omitempty"`
	}
	if err := s.Watches.Unsubscribe(param(r, "id")); err != nil {
		return writeJSON(w, http.StatusInternalServerError, outcome{Message: err.Error()})
	}
	return writeJSON(w, http.StatusOK, outcome{OK: true})
}
