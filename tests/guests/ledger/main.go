// Ledger leaves a trace of each thing that it is asked to do, so that tests of
// a cluster can tell what was lost or done twice.
package main

import (
	"errors"
	"strconv"

	berth "github.com/berth/berth/guests/go"
)

const (
	store   = berth.Store("statestore")
	account = berth.ActorType("Account")
)

func main() {}

// enter adds an id to the list under a key, and returns its place.
func enter(store berth.Store, key, id string) ([]byte, error) {
	var entries []string
	if _, err := store.GetJSON(key, &entries); err != nil {
		return nil, err
	}
	return []byte(strconv.Itoa(len(entries))), store.SetJSON(key, append(entries, id))
}

func note(id string) error {
	_, err := enter(store, id, id)
	return err
}

func init() {
	berth.HandleFunc("POST /note", func(_ berth.ResponseWriter, r *berth.Request) error { return note(string(r.Body)) })
	berth.HandleFunc("POST /schedule", func(_ berth.ResponseWriter, r *berth.Request) error {
		return berth.ScheduleJob(berth.JobSpec{Name: string(r.Body), DueTime: "500ms"})
	})
	berth.HandleJob("*", func(j *berth.Job) error { return note(j.Name) })
	berth.Topic{Pubsub: "pubsub", Name: "entries"}.Subscribe(func(e *berth.Event) error {
		var id string
		if err := e.DecodeJSON(&id); err != nil {
			return err
		}
		return note(id)
	})

	account.Handle("enter", func(a *berth.Actor, id []byte) ([]byte, error) { return enter(a.State, "log", string(id)) })
	account.Handle("remind", func(a *berth.Actor, id []byte) ([]byte, error) {
		return nil, a.SetReminder(string(id), berth.Alarm{DueTime: "1s"})
	})
	account.HandleReminder(func(_ *berth.Actor, id string, _ []byte) error { return note(id) })

	// sign writes the nearest clerk's answer without reading first, so nothing but a fence can stop it.
	account.Handle("sign", func(a *berth.Actor, data []byte) ([]byte, error) {
		reply, err := berth.Invoke("clerk", &berth.Request{Method: "POST", Path: "/name", Body: data})
		if err != nil {
			return nil, err
		}
		return reply.Body, errors.Join(a.State.Set("signed", reply.Body), store.Set("signed-by-"+string(reply.Body)+string(data), []byte("true")))
	})
}
