// Scatter counts each call and event under a key of its own, as the example counter does under one.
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
	berth.HandleFunc("POST /incr", func(berth.ResponseWriter, *berth.Request) error { return addOne(rand.Text()) })
	berth.Topic{Pubsub: "pubsub", Name: "apart"}.Subscribe(func(e *berth.Event) error { return addOne(e.ID) })
}
