// Stock is written with Go's own libraries and an ordinary router.
package main

import (
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"os"
	"time"
	_ "time/tzdata"

	"github.com/go-chi/chi/v5"
	"github.com/go-chi/chi/v5/middleware"

	"github.com/berth/berth/guests/go/berthhttp"
)

func main() {}

func init() {
	router := chi.NewRouter()
	router.Use(middleware.Recoverer, middleware.Timeout(time.Minute), middleware.SetHeader("X-Router", "chi"))
	router.Post("/chi/{name}", func(w http.ResponseWriter, r *http.Request) {
		w.WriteHeader(http.StatusCreated)
		w.Header().Set("X-Late", "true")
		fmt.Fprintf(w, "%s has %s, for %s", chi.URLParam(r, "name"), r.PostFormValue("pet"), berthhttp.Call(r).Tenant)
	})
	berthhttp.Handle("/chi/", router)

	mux := http.NewServeMux()
	mux.HandleFunc("/relay", relay)
	mux.HandleFunc("/noon/{zone}", func(w http.ResponseWriter, r *http.Request) {
		zone, err := time.LoadLocation(r.PathValue("zone"))
		if err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
			return
		}
		fmt.Fprint(w, time.Date(2026, 7, 1, 12, 0, 0, 0, time.UTC).In(zone).Format("15:04"))
	})
	mux.HandleFunc("/log", func(http.ResponseWriter, *http.Request) {
		slog.Warn("by-default")
		slog.New(slog.NewTextHandler(os.Stderr, nil)).Error("as-text")
		slog.New(slog.NewJSONHandler(os.Stdout, nil)).Warn("as-json")
		fmt.Println("plain ERROR level=ERROR")
	})
	berthhttp.Handle("/", mux)
}

func relay(w http.ResponseWriter, r *http.Request) {
	client := http.Client{Transport: berthhttp.Transport{AppID: r.URL.Query().Get("app")}, Timeout: time.Minute}
	reply, err := client.Post(r.URL.Query().Get("url"), r.Header.Get("Content-Type"), r.Body)
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadGateway)
		return
	}
	defer reply.Body.Close()
	w.WriteHeader(reply.StatusCode)
	_, _ = io.Copy(w, reply.Body)
}
