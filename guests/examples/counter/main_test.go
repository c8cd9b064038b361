package main

import (
	"testing"

	berth "github.com/berth/berth/guests/go"
	"github.com/berth/berth/guests/go/berthtest"
)

func TestCallsAndEventsShareTheCount(t *testing.T) {
	host := berthtest.New(t)
	host.SetState(store, "ticks", "40")
	if err := host.Deliver(ticks, berth.Message{}); err != nil {
		t.Fatal(err)
	}
	if reply := host.Invoke("POST", "/incr/ticks", ""); string(reply.Body) != "42" {
		t.Fatalf("got %d %s", reply.Status, reply.Body)
	}
}
