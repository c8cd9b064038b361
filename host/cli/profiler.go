package cli

import (
	"net/http"
	"net/http/pprof"
)

// profiler serves Go's profiles. It is made here because importing pprof adds
// routes to http.DefaultServeMux, which a program that embeds a host has not asked for.
func profiler() http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("/debug/pprof/", pprof.Index)
	mux.HandleFunc("/debug/pprof/profile", pprof.Profile)
	mux.HandleFunc("/debug/pprof/symbol", pprof.Symbol)
	mux.HandleFunc("/debug/pprof/trace", pprof.Trace)
	return mux
}
