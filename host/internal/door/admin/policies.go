package admin

import (
	"encoding/json"
	"net/http"

	"github.com/berth/berth/host/internal/policy/gatekeeper"
	"github.com/berth/berth/host/internal/policy/resiliency"
	"github.com/berth/berth/host/internal/wire/fault"
	"github.com/berth/berth/policies"
)

// PolicyChange is the body of POST /policies. It is made in one step, or not at all.
type PolicyChange struct {
	Put    []policies.File `json:"put,omitempty"`
	Remove []string        `json:"remove,omitempty"`
}

// AppResiliency is the state of one app's resiliency policies.
type AppResiliency struct {
	AppID    string               `json:"appId"`
	Breakers []resiliency.Breaker `json:"breakers"`
	// Events counts retries, timeouts, refusals and failures of modules since the policies were loaded.
	Events map[string]uint64 `json:"events"`
}

func init() {
	routes["GET /policies"] = func(s *server, w http.ResponseWriter, _ *http.Request) error {
		sidecar, _, err := s.host.Sidecar(Self)
		if err != nil {
			return err
		}
		return answer(w, sidecar.Gatekeeper.List(), nil)
	}
	routes["POST /policies"] = func(s *server, w http.ResponseWriter, r *http.Request) error {
		sidecar, _, err := s.host.Sidecar(Self)
		if err != nil {
			return err
		}
		var change PolicyChange
		decoder := json.NewDecoder(http.MaxBytesReader(w, r.Body, 2*gatekeeper.MaxPut)) // contents are base64
		decoder.DisallowUnknownFields()
		if err := decoder.Decode(&change); err != nil {
			return fault.Malformed.Wrap(err)
		}
		err = sidecar.Gatekeeper.Change(r.Context(), change.Put, change.Remove)
		return answer(w, sidecar.Gatekeeper.List(), err)
	}
	routes["GET /resiliency"] = func(s *server, w http.ResponseWriter, _ *http.Request) error {
		apps := []AppResiliency{}
		for _, sidecar := range s.host.Sidecars() {
			if p := sidecar.Caller.Resources().Resiliency; p != nil {
				apps = append(apps, AppResiliency{sidecar.Caller.AppID, append([]resiliency.Breaker{}, p.Breakers()...), p.Counts()})
			}
		}
		return answer(w, apps, nil)
	}
}
