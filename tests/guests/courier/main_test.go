package main

import (
	"errors"
	"slices"
	"strings"
	"testing"

	berth "github.com/berth/berth/guests/go"
	"github.com/berth/berth/guests/go/berthtest"
)

func TestBindingsOnTheFakeHost(t *testing.T) {
	host := berthtest.New(t)
	var sent []string
	host.SetOutput(hook, func(r berth.BindingRequest) (berth.BindingReply, error) {
		sent = append(sent, r.Operation+" "+string(r.Data))
		return berth.BindingReply{Data: []byte("thanks"), Metadata: map[string]string{"statusCode": "200"}}, nil
	})
	if _, err := host.DeliverBinding(berth.BindingEvent{Binding: "tick"}); err != nil {
		t.Fatal(err)
	}
	host.Invoke("POST", "/later/hook/put", "regret")
	if reply := host.Invoke("POST", "/now/hook/get", "now"); string(reply.Body) != "200 thanks" {
		t.Errorf("the reply was %q", reply.Body)
	}
	if want := []string{"post 1", "get now"}; !slices.Equal(sent, want) {
		t.Errorf("the binding got %q, want %q", sent, want)
	}

	_, err := host.DeliverBinding(berth.BindingEvent{Binding: "inbox", Data: []byte("fail")})
	if _, kept := host.State(store, "inbox-fail"); err == nil || kept {
		t.Errorf("a failed handler returned %v, and its write was kept: %v", err, kept)
	}
}

func TestConfigurationOnTheFakeHost(t *testing.T) {
	host := berthtest.New(t)
	if err := errors.Join(host.Configure(settings, "colour", "red"), host.Configure(settings, "size", "9")); err != nil {
		t.Fatal(err)
	}
	if colour, _ := host.State(store, "colour"); colour != `"red"` {
		t.Errorf("the watch stored %s", colour)
	}
	if body := string(host.Invoke("POST", "/settings", "size").Body); !strings.Contains(body, `"9"`) || strings.Contains(body, "red") {
		t.Errorf("reading one key gave %s", body)
	}
}
