package admin

import "net/http"

func init() {
	routes["GET /cluster"] = func(s *server, w http.ResponseWriter, r *http.Request) error {
		status, err := s.host.Cluster(r.Context())
		return answer(w, status, err)
	}
}
