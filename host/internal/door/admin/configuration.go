package admin

import (
	"net/http"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/block/configuration"
	"github.com/berth/berth/host/internal/wire/fault"
)

func init() {
	routes["PUT /apps/{app}/configuration/{store}/{key}"] = func(s *server, w http.ResponseWriter, r *http.Request) error {
		var item components.ConfigurationItem
		if err := readJSON(w, r, &item); err != nil {
			return err
		}
		if item.Value == "" {
			return fault.Malformed.Errorf("an item's value cannot be empty; delete the item instead")
		}
		return s.configure(w, r, item)
	}
	routes["DELETE /apps/{app}/configuration/{store}/{key}"] = func(s *server, w http.ResponseWriter, r *http.Request) error {
		return s.configure(w, r, components.ConfigurationItem{})
	}
}

func (s *server) configure(w http.ResponseWriter, r *http.Request, item components.ConfigurationItem) error {
	sidecar, err := s.sidecar(r)
	if err != nil {
		return err
	}
	store, err := configuration.Find(sidecar.Caller, r.PathValue("store"))
	if err != nil {
		return err
	}
	return answer(w, item, store.Set(r.Context(), r.PathValue("key"), item))
}
