package main

import (
	"fmt"
	"testing"

	berth "github.com/berth/berth/guests/go"
	"github.com/berth/berth/guests/go/berthtest"
)

func TestARouteCallsTheAppsOwnActor(t *testing.T) {
	host := berthtest.New(t)
	for _, step := range []struct{ tenant, query, thing, want string }{
		{"", "", "pen", "200 nobody's top"},
		{"acme", "", "cup", "200 acme's top"},
		{"acme", "", "mug", "409 it holds cup\n"},
		{"acme", "for=globex", "mug", `500 a handler that works for tenant "acme" cannot name tenant "globex"`},
	} {
		reply := host.Do(&berth.Request{Method: "POST", Path: "/drawer/top", RawQuery: step.query, Body: []byte(step.thing), Tenant: step.tenant})
		if got := fmt.Sprintf("%d %s", reply.Status, reply.Body); got != step.want {
			t.Errorf("got %q, want %q", got, step.want)
		}
	}
	thing, _ := host.Actor(drawer, "top").Of("acme").State("thing")
	asked, _ := host.State(berthtest.Tenant(store, "acme"), "asked")
	if thing != "cup" || asked != "cup" {
		t.Errorf("the actor holds %q, and the route has committed %q", thing, asked)
	}
}

func TestAPeerCanPassACallToTheAppsOwnActor(t *testing.T) {
	host := berthtest.New(t)
	host.SetActorPeer(drawer, func(id, method string, data []byte) ([]byte, error) {
		reply, err := host.Actor(drawer, id).Invoke(method, string(data))
		return []byte(reply), err
	})
	if reply := host.Invoke("POST", "/drawer/top", "pen"); string(reply.Body) != "nobody's top" {
		t.Errorf("got %d %s", reply.Status, reply.Body)
	}
}
