package admin

import (
	"net/http"

	"github.com/berth/berth/host/internal/block/state"
)

// Rekey asks for one page of a store's values to be brought under its primary key.
type Rekey struct {
	Cursor       string `json:"cursor"`
	EncryptPlain bool   `json:"encryptPlain"`
}

func init() {
	routes["POST /apps/{app}/state/{store}/rekey"] = func(s *server, w http.ResponseWriter, r *http.Request) error {
		sidecar, err := s.sidecar(r)
		if err != nil {
			return err
		}
		var request Rekey
		if err := readJSON(w, r, &request); err != nil {
			return err
		}
		store, err := state.Find(sidecar.Caller, r.PathValue("store"))
		if err != nil {
			return err
		}
		page, err := store.Rekey(r.Context(), request.Cursor, request.EncryptPlain)
		return answer(w, page, err)
	}
}
