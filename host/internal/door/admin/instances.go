package admin

import (
	"cmp"
	"net/http"
	"slices"
	"time"
)

// Instance is an app with API ports of its own: what Dapr's CLI knows as one daprd, by the same field names.
type Instance struct {
	// ID is [Self] or an attachment's.
	ID             string    `json:"id"`
	AppID          string    `json:"appId"`
	Namespace      string    `json:"namespace"`
	HTTPPort       int       `json:"httpPort"`
	GRPCPort       int       `json:"grpcPort"`
	AppPort        int       `json:"appPort"`
	MetricsEnabled bool      `json:"metricsEnabled"`
	Started        time.Time `json:"started"`
	HostPID        int       `json:"daprdPid"`
	DataDir        string    `json:"dataDir"`
	Launch
}

// Launch is what only berth run knows of an app.
type Launch struct {
	Command string `json:"command"`
	CLIPID  int    `json:"cliPid"`
	AppPID  int    `json:"appPid"`
	RunFile string `json:"runTemplatePath"`
	RunName string `json:"runTemplateName"`
	AppLog  string `json:"appLogPath"`
	HostLog string `json:"daprdLogPath"`
}

func init() {
	routes["GET /instances"] = (*server).instances
	routes["POST /instances/{id}/stop"] = func(s *server, w http.ResponseWriter, r *http.Request) error {
		if own := s.host.Own(); own != nil && r.PathValue("id") == Self {
			own.RequestStop()
			return answer(w, struct{}{}, nil)
		}
		attachment, err := s.attachments.find(r)
		if err == nil {
			attachment.RequestStop()
		}
		return answer(w, struct{}{}, err)
	}
	routes["PUT /attachments/{id}/launch"] = func(s *server, w http.ResponseWriter, r *http.Request) error {
		attachment, err := s.attachments.find(r)
		if err != nil {
			return err
		}
		var launch Launch
		if err = readJSON(w, r, &launch); err == nil {
			attachment.launch.Store(&launch)
		}
		return answer(w, struct{}{}, err)
	}
}

func (s *server) instances(w http.ResponseWriter, _ *http.Request) error {
	all := []Instance{}
	add := func(id string, attachment Attachment, launch *Launch) {
		instance := attachment.Instance()
		instance.ID, instance.Launch = id, *cmp.Or(launch, new(Launch))
		all = append(all, instance)
	}
	if own := s.host.Own(); own != nil {
		add(Self, own, nil)
	}
	for id, value := range s.attachments.byID.Range {
		attachment := value.(*attached)
		add(id.(string), attachment, attachment.launch.Load())
	}
	slices.SortFunc(all, func(a, b Instance) int { return a.Started.Compare(b.Started) })
	return answer(w, all, nil)
}
