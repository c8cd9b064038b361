package admin

import (
	"net/http"

	"github.com/berth/berth/host/internal/observe/metrics"
	"github.com/berth/berth/host/internal/observe/telemetry/spans"
)

// AppActivity is the calls of one replica of an app.
type AppActivity struct {
	AppID string `json:"appId"`
	metrics.Activity
}

// Traces are the latest that the host has kept.
type Traces struct {
	Traces []spans.Trace `json:"traces"`
	// Capturing says that, for now, every new trace is kept.
	Capturing bool `json:"capturing"`
}

func init() {
	routes["GET /activity"] = (*server).activity
	routes["GET /traces"] = func(s *server, w http.ResponseWriter, _ *http.Request) error {
		return answer(w, Traces{s.host.Spans().Recent(), s.host.Spans().Capturing()}, nil)
	}
	routes["POST /traces/capture"] = func(s *server, w http.ResponseWriter, _ *http.Request) error {
		s.host.Spans().Capture()
		return answer(w, struct{}{}, nil)
	}
}

// activity gives the calls that each app has handled or, if it takes none, those that it has made.
func (s *server) activity(w http.ResponseWriter, _ *http.Request) error {
	takesCalls := map[string]bool{}
	for _, app := range s.host.Apps() {
		takesCalls[app.ID] = takesCalls[app.ID] || app.Kind != "client"
	}
	all := []AppActivity{}
	for _, sidecar := range s.host.Sidecars() {
		caller := sidecar.Caller
		switch takes, listed := takesCalls[caller.AppID]; {
		case !listed || !caller.Metrics.On():
		case takes:
			all = append(all, AppActivity{caller.AppID, caller.Metrics.Work()})
		default:
			all = append(all, AppActivity{caller.AppID, caller.Metrics.APICalls()})
		}
	}
	return answer(w, all, nil)
}
