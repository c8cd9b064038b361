// Counter is the smallest useful guest, and the one that benchmarks load.
package main

import (
	"fmt"
	"strconv"

	berth "github.com/berth/berth/guests/go"
)

const (
	store   = berth.Store("statestore")
	counter = berth.ActorType("Counter")
)

var ticks = berth.Topic{Pubsub: "pubsub", Name: "ticks"}

func init() {
	berth.HandleFunc("/echo", echo)
	berth.HandleFunc("/incr/{key}", incr)
	ticks.Subscribe(func(*berth.Event) error {
		_, err := addOne(store, "ticks")
		return err
	})
	berth.HandleJob("*", func(*berth.Job) error {
		_, err := addOne(store, "jobs")
		return err
	})
	counter.Handle("incr", func(a *berth.Actor, _ []byte) ([]byte, error) { return addOne(a.State, "count") })
	counter.HandleReminder(tick)
	counter.HandleTimer(tick)
}

func main() {}

func echo(w berth.ResponseWriter, r *berth.Request) error {
	if contentType := r.Header.Get("Content-Type"); contentType != "" {
		w.Header().Set("Content-Type", contentType)
	}
	_, err := w.Write(r.Body)
	return err
}

func incr(w berth.ResponseWriter, r *berth.Request) error {
	count, err := addOne(store, r.PathValue("key"))
	if err != nil {
		return err
	}
	w.Header().Set("Content-Type", "application/json")
	_, err = w.Write(count)
	return err
}

func tick(a *berth.Actor, _ string, _ []byte) error {
	_, err := addOne(a.State, "count")
	return err
}

// addOne needs no lock and no ETag: if the key changes before the handler
// commits, the host runs the handler again.
func addOne(store berth.Store, key string) ([]byte, error) {
	item, err := store.Get(key)
	if err != nil {
		return nil, err
	}
	var count int64
	if item.Found {
		if count, err = strconv.ParseInt(string(item.Value), 10, 64); err != nil {
			return nil, fmt.Errorf("key %q does not hold a whole number", key)
		}
	}
	value := strconv.AppendInt(nil, count+1, 10)
	return value, store.Set(key, value)
}
