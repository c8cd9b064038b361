package admin

import "net/http"

func init() {
	routes["GET /export"] = func(s *server, w http.ResponseWriter, _ *http.Request) error {
		db, err := s.host.OwnStore()
		if err != nil {
			return err
		}
		w.Header().Set("Content-Type", "application/gzip")
		if db.Backup(w) != nil {
			panic(http.ErrAbortHandler) // the client must not take a part for the whole
		}
		return nil
	}
}
