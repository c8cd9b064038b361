package admin

import (
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/host/internal/app/deploy"
	"github.com/berth/berth/host/internal/app/wasmapp"
	"github.com/berth/berth/host/internal/observe/telemetry"
	"github.com/berth/berth/host/internal/wire/fault"
)

// App describes a running app.
type App struct {
	ID        string `json:"id"`
	Namespace string `json:"namespace"`
	// Kind is "wasm", the protocol of an app with a port, or "client" for one that only makes calls.
	Kind string `json:"kind"`
	// Status is "starting", "running", "unhealthy", "idle" for a module that is
	// not in memory, or "failed" for a stored one that could not be started.
	Status   string `json:"status"`
	AppPort  int    `json:"appPort,omitempty"`
	HTTPPort int    `json:"httpPort,omitempty"`
	GRPCPort int    `json:"grpcPort,omitempty"`
	// Warnings name what the app declares that is not working.
	Warnings []string `json:"warnings,omitempty"`
	// Expose holds what the public may reach, and Ingress the URL of this host's port for that.
	Expose  []string `json:"expose,omitempty"`
	Ingress string   `json:"ingress,omitempty"`

	// The rest are for wasm apps.
	Version   int               `json:"version,omitempty"`
	Versions  []deploy.Version  `json:"versions,omitempty"`
	Manifest  *abi.Manifest     `json:"manifest,omitempty"`
	Settings  *wasmapp.Settings `json:"settings,omitempty"`
	Instances int               `json:"instances,omitempty"`
	Memory    int64             `json:"memory,omitempty"`
	// Lost names, in the answer to a deploy or a rollback, what the version before had and this one does not.
	Lost []string `json:"lost,omitempty"`
}

func init() {
	routes["GET /apps"] = func(s *server, w http.ResponseWriter, _ *http.Request) error {
		return answer(w, s.host.Apps(), nil)
	}
	routes["GET /apps/{app}"] = (*server).showApp
	routes["PUT /apps/{app}"] = (*server).deploy
	routes["DELETE /apps/{app}"] = func(s *server, w http.ResponseWriter, r *http.Request) error {
		return answer(w, struct{}{}, s.host.Remove(r.Context(), r.PathValue("app")))
	}
	routes["POST /apps/{app}/rollback"] = (*server).rollback
	routes["GET /apps/{app}/logs"] = (*server).logs
}

func (s *server) showApp(w http.ResponseWriter, r *http.Request) error {
	apps, id := s.host.Apps(), r.PathValue("app")
	at := slices.IndexFunc(apps, func(a App) bool { return a.ID == id })
	if at < 0 {
		return fault.NotFound.Errorf("there is no app %s on this host", id)
	}
	return answer(w, apps[at], nil)
}

func (s *server) deploy(w http.ResponseWriter, r *http.Request) error {
	upload, err := readUpload(r)
	if err != nil {
		return fault.Malformed.Wrap(err)
	}
	deployed, err := s.host.DeployUpload(r.Context(), r.PathValue("app"), upload)
	return answer(w, deployed, err)
}

func (s *server) rollback(w http.ResponseWriter, r *http.Request) error {
	text := r.URL.Query().Get("to")
	version, err := strconv.Atoi(text)
	if text != "" && err != nil {
		return fault.Malformed.Errorf("version %q is not a number", text)
	}
	current, err := s.host.Rollback(r.Context(), r.PathValue("app"), version)
	return answer(w, current, err)
}

func (s *server) logs(w http.ResponseWriter, r *http.Request) error {
	sidecar, err := s.sidecar(r)
	if err != nil {
		return err
	}
	recent, later := s.host.Logs().Follow(r.Context(), sidecar.Caller.AppID)
	send := stream[telemetry.LogLine](w)
	for _, line := range recent {
		send(line)
	}
	if r.URL.Query().Has("follow") {
		for line := range later {
			send(line)
		}
	}
	return nil
}

// cutAppAPI splits /berth/v1/apps/ID/api/PATH. It is matched by hand, since a mux would tidy PATH.
func cutAppAPI(escaped string) (id, path string, ok bool) {
	rest, ok := strings.CutPrefix(escaped, Prefix+"/apps/")
	id, rest, _ = strings.Cut(rest, "/")
	path, isAPI := strings.CutPrefix(rest, "api/")
	return id, "/" + path, ok && isAPI
}

// actAs serves Dapr's HTTP API as any app.
func (s *server) actAs(w http.ResponseWriter, r *http.Request, id, path string) {
	sidecar, api, err := s.host.Sidecar(id)
	if err != nil {
		fault.Write(w, err)
		return
	}
	inner, err := url.ParseRequestURI(path)
	if err != nil {
		fault.Write(w, fault.Malformed.Wrap(err))
		return
	}
	r.URL.Path, r.URL.RawPath = inner.Path, inner.RawPath
	r.Header.Set("Dapr-Api-Token", sidecar.Token)
	if authorization := r.Header.Get(AuthorizationHeader); authorization != "" {
		r.Header.Set("Authorization", authorization)
		r.Header.Del(AuthorizationHeader)
	}
	api.ServeHTTP(w, r)
}

// AuthorizationHeader carries the Authorization that is meant for an app, since the admin token has that name.
const AuthorizationHeader = "Berth-Authorization"
