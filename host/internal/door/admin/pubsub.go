package admin

import (
	"net/http"

	"github.com/berth/berth/host/internal/block/pubsub"
)

// Replayed answers a replay of dead letters.
type Replayed struct {
	Count int `json:"replayed"`
}

// A topic's name may hold anything, so it travels in the query.
func init() {
	routes["GET /subscriptions"] = func(s *server, w http.ResponseWriter, r *http.Request) error {
		statuses := []pubsub.Status{}
		for _, sidecar := range s.host.Sidecars() {
			for _, member := range sidecar.PubSub.Members(sidecar.Caller) {
				statuses = append(statuses, member.Status(r.Context()))
			}
		}
		return answer(w, statuses, nil)
	}
	routes["GET /apps/{app}/pubsub/{pubsub}/messages"] = func(s *server, w http.ResponseWriter, r *http.Request) error {
		sidecar, err := s.sidecar(r)
		if err != nil {
			return err
		}
		query := r.URL.Query()
		page, err := sidecar.PubSub.Read(r.Context(), sidecar.Caller, r.PathValue("pubsub"), query.Get("topic"), query.Get("after"))
		return answer(w, page, err)
	}
	routes["GET /apps/{app}/pubsub/{pubsub}/groups"] = func(s *server, w http.ResponseWriter, r *http.Request) error {
		sidecar, err := s.sidecar(r)
		if err != nil {
			return err
		}
		groups, err := sidecar.PubSub.Groups(r.Context(), sidecar.Caller, r.PathValue("pubsub"), r.URL.Query().Get("topic"))
		return answer(w, groups, err)
	}
	routes["DELETE /apps/{app}/pubsub/{pubsub}/groups"] = func(s *server, w http.ResponseWriter, r *http.Request) error {
		sidecar, err := s.sidecar(r)
		if err != nil {
			return err
		}
		query := r.URL.Query()
		return answer(w, struct{}{}, sidecar.PubSub.ForgetGroup(r.Context(), sidecar.Caller, r.PathValue("pubsub"), query.Get("topic"), query.Get("group")))
	}
	routes["POST /apps/{app}/pubsub/{pubsub}/replay"] = func(s *server, w http.ResponseWriter, r *http.Request) error {
		sidecar, err := s.sidecar(r)
		if err != nil {
			return err
		}
		query := r.URL.Query()
		count, err := sidecar.PubSub.Replay(r.Context(), sidecar.Caller, r.PathValue("pubsub"), query.Get("topic"), query["id"])
		return answer(w, Replayed{count}, err)
	}
}
