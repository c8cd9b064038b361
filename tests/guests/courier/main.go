// Courier is a guest that uses bindings and configuration.
package main

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	berth "github.com/berth/berth/guests/go"
)

const (
	store    = berth.Store("statestore")
	settings = berth.Configuration("configstore")
	hook     = berth.Binding("hook")
)

func init() {
	// Each firing is counted, and reported once that has committed.
	berth.Binding("tick").Handle(func(e *berth.BindingEvent) ([]byte, error) {
		count, err := increment("ticks")
		if err != nil {
			return nil, err
		}
		return nil, berth.AfterCommit{}.Binding(hook, berth.BindingRequest{Operation: "post", Data: count, Metadata: map[string]string{"path": "tick", "Event": e.ID}})
	})
	berth.Binding("inbox").Handle(func(e *berth.BindingEvent) ([]byte, error) {
		count, err := increment("inbox-" + string(e.Data))
		switch string(e.Data) {
		case "fail":
			return nil, errors.New("not this one")
		case "drop":
			return nil, berth.Drop("not ever")
		}
		return count, err
	})
	berth.HandleFunc("POST /routed", func(_ berth.ResponseWriter, r *berth.Request) error {
		return store.Set("routed", []byte(strconv.Quote(r.Header.Get("Timezone"))))
	})

	berth.HandleFunc("POST /now/{binding}/{operation}", func(w berth.ResponseWriter, r *berth.Request) error {
		reply, err := berth.Binding(r.PathValue("binding")).Invoke(requestOf(r))
		if err != nil {
			return berth.Errorf(400, "code %d: %v", berth.CodeOf(err), err)
		}
		_, err = fmt.Fprintf(w, "%s %s", reply.Metadata["statusCode"], reply.Data)
		return err
	})
	berth.HandleFunc("POST /later/{binding}/{operation}", func(_ berth.ResponseWriter, r *berth.Request) error {
		later := berth.AfterCommit{Retry: &berth.Retry{Interval: 10 * time.Millisecond, Max: -1}}
		if err := later.Binding(berth.Binding(r.PathValue("binding")), requestOf(r)); err != nil {
			return berth.Errorf(400, "code %d: %v", berth.CodeOf(err), err)
		}
		if string(r.Body) == "regret" {
			return berth.Errorf(409, "changed my mind")
		}
		return nil
	})

	berth.HandleFunc("POST /settings", func(w berth.ResponseWriter, r *berth.Request) error {
		found, err := settings.Get(strings.Fields(string(r.Body))...)
		if err != nil {
			return err
		}
		return berth.WriteJSON(w, 200, found)
	})
	settings.Watch(func(changed map[string]berth.Setting) error {
		return store.Set("colour", []byte(strconv.Quote(changed["colour"].Value)))
	}, "colour")
}

func requestOf(r *berth.Request) berth.BindingRequest {
	return berth.BindingRequest{Operation: r.PathValue("operation"), Data: r.Body, Metadata: map[string]string{"path": r.Query().Get("path")}}
}

func increment(key string) ([]byte, error) {
	var count int
	if _, err := store.GetJSON(key, &count); err != nil {
		return nil, err
	}
	next := []byte(strconv.Itoa(count + 1))
	return next, store.Set(key, next)
}

func main() {}
