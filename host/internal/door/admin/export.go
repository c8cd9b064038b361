package admin

import (
	"net/http"

	"github.com/berth/berth/components/embedded"
)

func init() {
	routes["GET /export"] = func(s *server, w http.ResponseWriter, r *http.Request) error {
		return s.host.Export(r.Context(), func(db *embedded.DB) error {
			w.Header().Set("Content-Type", "application/gzip")
			if db.Backup(w) != nil {
				panic(http.ErrAbortHandler) // the client must not take a part for the whole
			}
			return nil
		})
	}
}
