// Tables runs the statements that it is given, and counts what it handles both in a table and in state.
package main

import (
	"encoding/json"
	"errors"
	"strconv"
	"time"

	berth "github.com/berth/berth/guests/go"
)

const (
	db    = berth.SQL("statestore")
	store = berth.Store("statestore")
)

func main() {}

// count reads and then writes, so that it loses counts unless transactions are serializable.
func count(name string, between time.Duration) error {
	var row struct{ N int }
	if _, err := db.QueryRow(&row, "SELECT n FROM counts WHERE name = $1", name); err != nil {
		return err
	}
	time.Sleep(between)
	if _, err := db.Exec("INSERT INTO counts VALUES ($1, $2) ON CONFLICT (name) DO UPDATE SET n = $2", name, row.N+1); err != nil {
		return err
	}
	var n int
	if _, err := store.GetJSON(name, &n); err != nil {
		return err
	}
	return store.SetJSON(name, n+1)
}

func reply(w berth.ResponseWriter, statement string, args ...any) error {
	var rows json.RawMessage
	if err := db.Query(&rows, statement, args...); err != nil {
		w.WriteHeader(400)
		rows = []byte(err.Error())
	}
	_, err := w.Write(rows)
	return err
}

func init() {
	ticks := berth.Topic{Pubsub: "pubsub", Name: "ticks"}
	berth.HandleFunc("POST /run", func(w berth.ResponseWriter, r *berth.Request) error { return reply(w, string(r.Body)) })
	berth.HandleFunc("POST /count", func(w berth.ResponseWriter, _ *berth.Request) error {
		w.WriteHeader(204)
		return errors.Join(count("calls", 0), ticks.PublishJSON(1))
	})
	berth.HandleFunc("POST /fail", func(berth.ResponseWriter, *berth.Request) error {
		return errors.Join(count("calls", 0), ticks.PublishJSON(1), errors.New("on purpose"))
	})
	berth.HandleFunc("POST /visible", func(w berth.ResponseWriter, r *berth.Request) error {
		allowed, err := berth.Access{Principal: berth.Principal{ID: string(r.Body), Roles: []string{"user"}}, Resource: berth.Resource{Kind: "Count"}, Action: "read"}.Filter()
		if err != nil {
			return err
		}
		return reply(w, "SELECT name FROM counts WHERE n > $1 AND $2", 0, berth.Where(allowed))
	})
	ticks.Subscribe(func(*berth.Event) error { return count("events", 0) })
	berth.HandleJob("*", func(j *berth.Job) error {
		millis, _ := strconv.Atoi(j.Name)
		return count("jobs", time.Duration(millis)*time.Millisecond)
	})
}
