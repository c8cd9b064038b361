package main

import (
	"cmp"
	"errors"
	"fmt"

	berth "github.com/berth/berth/guests/go"
)

// A drawer holds one thing, and shows tests whose it is.
const drawer = berth.ActorType("Drawer")

func init() {
	drawer.Handle("put", func(a *berth.Actor, thing []byte) ([]byte, error) {
		switch held, err := a.State.Get("thing"); {
		case err != nil || string(thing) == "anvil":
			return nil, cmp.Or(err, errors.New("the drawer broke"))
		case held.Found:
			return nil, berth.Errorf(409, "it holds %s", held.Value)
		}
		return fmt.Appendf(nil, "%s's %s", cmp.Or(a.Tenant, "nobody"), a.ID), errors.Join(a.State.Set("thing", thing), store.Set("last", thing))
	})
	drawer.HandleReminder(func(a *berth.Actor, _ string, _ []byte) error {
		return store.Set("reminded", []byte(a.Tenant+"/"+a.ID))
	})

	berth.HandleFunc("/drawer/{id}", func(w berth.ResponseWriter, r *berth.Request) error {
		if err := store.Set("asked", r.Body); err != nil {
			return err
		}
		reply, err := drawer.InvokeFor(r.Query().Get("for"), r.PathValue("id"), "put", r.Body)
		if err == nil {
			_, err = w.Write(reply)
		}
		return err
	})
	berth.HandleFunc("/pass-on", func(_ berth.ResponseWriter, r *berth.Request) error {
		_, err := berth.Invoke("mailer", &berth.Request{Path: "/now"})
		return errors.Join(err, berth.AfterCommit{}.Invoke("mailer", &berth.Request{Path: "/later"}))
	})
	berth.Topic{Pubsub: "pubsub", Name: "things"}.Subscribe(func(e *berth.Event) error {
		_, err := drawer.Invoke("event", "put", []byte("shared"))
		if err == nil {
			_, err = drawer.InvokeFor(e.Tenant, "event", "put", []byte("own"))
		}
		return err
	})
}
