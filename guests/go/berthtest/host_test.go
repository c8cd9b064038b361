package berthtest_test

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/berth/berth/abi"
	berth "github.com/berth/berth/guests/go"
	"github.com/berth/berth/guests/go/berthtest"
)

const store = berth.Store("s")

var topic = berth.Topic{Pubsub: "p", Name: "t"}

func init() {
	berth.HandleFunc("/write/{ending}", func(w berth.ResponseWriter, r *berth.Request) error {
		if err := errors.Join(store.Set("k", []byte("v")), topic.Publish(berth.Message{Type: "wrote", TTL: time.Millisecond})); err != nil {
			return err
		}
		switch r.PathValue("ending") {
		case "error":
			return errors.New("no")
		case "refusal":
			return berth.Errorf(409, "taken")
		case "503":
			w.WriteHeader(503)
		case "401":
			w.WriteHeader(401)
		}
		return nil
	})
	berth.HandleFunc("/outside", func(w berth.ResponseWriter, _ *berth.Request) error {
		secret, err := berth.Secret("vault", "token")
		if err != nil {
			return err
		}
		lock := berth.Lock{Store: "l", Resource: "r", Owner: "me"}
		if _, err := lock.Acquire(time.Second, 0); err != nil {
			return err
		}
		reply, err := berth.Fetch("GET", "https://api.example.com/v1?q="+secret["token"], nil, nil)
		if err != nil {
			return err
		}
		fmt.Fprintf(w, "%s", reply.Body)
		return errors.Join(lock.Renew(time.Second), lock.Unlock())
	})
	topic.Subscribe(func(e *berth.Event) error { return e.DecodeJSON(new(int)) })
}

func TestOnlySuccessCommits(t *testing.T) {
	for ending, want := range map[string]struct {
		status    int
		committed bool
	}{"ok": {200, true}, "401": {401, true}, "error": {500, false}, "refusal": {409, false}, "503": {503, false}} {
		host := berthtest.New(t)
		status := host.Invoke("POST", "/write/"+ending, "").Status
		_, stored := host.State(store, "k")
		events := host.Published(topic)
		if status != want.status || stored != want.committed || (len(events) == 1) != want.committed {
			t.Errorf("%s: status %d, stored %v, events %v", ending, status, stored, events)
		}
		if want.committed && (events[0].Type != "wrote" || events[0].TTL != time.Second) {
			t.Errorf("%s: published %+v", ending, events[0])
		}
	}
}

func TestSecretsLocksAndPeers(t *testing.T) {
	host := berthtest.New(t)
	host.SetSecret("vault", "token", "sesame")
	host.SetPeer("api.example.com", func(r *berth.Request) *berth.Response {
		return &berth.Response{Body: []byte(r.Path + " " + r.Query().Get("q"))}
	})
	if got := host.Invoke("GET", "/outside", ""); string(got.Body) != "/v1 sesame" {
		t.Fatalf("got %d %s", got.Status, got.Body)
	}
	host.HoldLock(berth.Lock{Store: "l", Resource: "r", Owner: "other"})
	if got := host.Invoke("GET", "/outside", ""); string(got.Body) != berth.ErrLocked.Error() {
		t.Fatalf("got %d %s", got.Status, got.Body)
	}
}

func TestUndecodableEventIsDropped(t *testing.T) {
	if err := berthtest.New(t).Deliver(topic, berth.Message{Data: []byte("{")}); berth.CodeOf(err) != abi.CodeDrop {
		t.Fatalf("got %v", err)
	}
}
