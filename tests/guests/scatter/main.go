// Scatter counts each call and event either under a key of its own, or all under one.
package main

import (
	"crypto/rand"

	berth "github.com/berth/berth/guests/go"
)

const store = berth.Store("statestore")

func main() {}

func addOne(key string) error {
	var count int
	if _, err := store.GetJSON(key, &count); err != nil {
		return err
	}
	return store.SetJSON(key, count+1)
}

func init() {
	berth.HandleFunc("POST /apart", func(berth.ResponseWriter, *berth.Request) error { return addOne(rand.Text()) })
	berth.Topic{Pubsub: "pubsub", Name: "apart"}.Subscribe(func(e *berth.Event) error { return addOne(e.ID) })
	berth.HandleFunc("POST /together", func(berth.ResponseWriter, *berth.Request) error { return addOne("calls") })
	berth.Topic{Pubsub: "pubsub", Name: "together"}.Subscribe(func(*berth.Event) error { return addOne("events") })
}
