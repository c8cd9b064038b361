// Kiosk is a guest that faces the public.
package main

import (
	"errors"
	"fmt"

	berth "github.com/berth/berth/guests/go"
)

const store = berth.Store("statestore")

var greetingAtStart = berth.Var("GREETING")

func init() {
	berth.HandleFunc("/shop/who", func(w berth.ResponseWriter, r *berth.Request) error {
		principal, signedIn := r.Principal()
		_, err := fmt.Fprintf(w, "%t id=%s roles=%v tenant=%s caller=%s %s", signedIn, principal.ID, principal.Roles, r.Tenant, r.Caller, principal.Attr)
		return err
	})
	berth.HandleFunc("POST /shop/count", func(w berth.ResponseWriter, _ *berth.Request) error {
		count := 0
		if _, err := store.GetJSON("count", &count); err != nil {
			return err
		}
		fmt.Fprint(w, count+1)
		return store.SetJSON("count", count+1)
	})
	berth.HandleFunc("/shop/var/{name}", func(w berth.ResponseWriter, r *berth.Request) error {
		value, found := berth.LookupVar(r.PathValue("name"))
		_, err := fmt.Fprintf(w, "%t %s|%s", found, value, greetingAtStart)
		return err
	})
	berth.HandleFunc("/shop/fail/{how}", func(_ berth.ResponseWriter, r *berth.Request) error {
		switch r.PathValue("how") {
		case "panic":
			panic("internal: a panic")
		case "reply":
			return berth.Errorf(502, "internal: a reply")
		case "refusal":
			return berth.Errorf(409, "sold out")
		}
		return errors.New("internal: an error")
	})
	berth.HandleFunc("/shopkeeper", func(berth.ResponseWriter, *berth.Request) error { return nil })
	berth.HandleJob("tidy*", func(j *berth.Job) error {
		berth.Logf("%s ran with %s", j.Name, j.Data)
		return nil
	})
	berth.ActorType("Till").Handle("open", func(*berth.Actor, []byte) ([]byte, error) { return nil, nil })
}

func main() {}
