package main

import (
	"strings"
	"testing"

	"github.com/berth/berth/guests/go/berthtest"
)

func TestTheLastItemIsSoldOnce(t *testing.T) {
	host := berthtest.New(t)
	host.Invoke("PUT", "/stock/tea", `{"available":1,"cents":450}`)
	host.Invoke("POST", "/orders", `{"customer":"c1","item":"tea","quantity":1}`)
	host.Invoke("POST", "/orders", `{"customer":"c2","item":"tea","quantity":1}`)
	for _, event := range host.Published(placed) {
		if err := host.Deliver(placed, event); err != nil {
			t.Fatal(err)
		}
	}
	for _, event := range host.Published(confirmed) {
		if err := host.Deliver(confirmed, event); err != nil {
			t.Fatal(err)
		}
	}

	for path, want := range map[string]string{
		"/orders/1":  `"status":"confirmed"`,
		"/orders/2":  `"status":"rejected"`,
		"/stock/tea": `"available":0`,
		"/sales":     `{"orders":1,"cents":450}`,
	} {
		if got := string(host.Invoke("GET", path, "").Body); !strings.Contains(got, want) {
			t.Errorf("%s is %s, want %s", path, got, want)
		}
	}
}

func TestABadOrderLeavesNothing(t *testing.T) {
	host := berthtest.New(t)
	if reply := host.Invoke("POST", "/orders", `{"item":"tea"}`); reply.Status != 400 {
		t.Errorf("got %d %s", reply.Status, reply.Body)
	}
	if events := host.Published(placed); len(events) != 0 {
		t.Errorf("published %v", events)
	}
}
