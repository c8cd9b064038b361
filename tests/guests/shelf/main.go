// Shelf shows tests what a guest can list, query and send after its commit.
package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	berth "github.com/berth/berth/guests/go"
)

const store = berth.Store("statestore")

func main() {}

func describe(w berth.ResponseWriter, entries []berth.Entry, err error) error {
	if err != nil {
		return berth.Errorf(400, "code %d: %w", berth.CodeOf(err), err)
	}
	var pairs []string
	for _, entry := range entries {
		pairs = append(pairs, entry.Key+"="+string(entry.Value))
	}
	_, err = fmt.Fprint(w, strings.Join(pairs, " "))
	return err
}

func init() {
	// The query names keys to set and to delete before the listing.
	berth.HandleFunc("/list", func(w berth.ResponseWriter, r *berth.Request) (err error) {
		query := r.Query()
		for _, key := range query["set"] {
			err = errors.Join(err, store.Set(key, []byte("new")))
		}
		for _, key := range query["delete"] {
			err = errors.Join(err, store.Delete(key))
		}
		limit, _ := strconv.Atoi(query.Get("limit"))
		page, listErr := store.List(query.Get("prefix"), query.Get("after"), limit)
		w.Header().Set("Next", page.Next)
		return describe(w, page.Entries, errors.Join(err, listErr))
	})
	berth.HandleFunc("/query", func(w berth.ResponseWriter, r *berth.Request) error {
		page, err := store.Query(berth.Query{Prefix: r.Query().Get("prefix"), Filter: r.Body, Sort: r.Query()["sort"]})
		return describe(w, page.Entries, err)
	})
	berth.HandleFunc("/many", func(w berth.ResponseWriter, r *berth.Request) error {
		entries, err := store.GetMany(r.Query()["key"]...)
		return describe(w, entries, err)
	})

	// Five seats, and nothing but the listing to stop a sixth.
	berth.HandleFunc("/book/{name}", func(w berth.ResponseWriter, r *berth.Request) error {
		taken := 0
		for _, err := range store.All("seat/") {
			if taken++; err != nil {
				return err
			}
		}
		if taken >= 5 {
			return berth.Errorf(409, "full")
		}
		time.Sleep(5 * time.Millisecond)
		return store.Set("seat/"+r.PathValue("name"), []byte("1"))
	})

	berth.Topic{Pubsub: "pubsub", Name: "mail"}.Subscribe(func(e *berth.Event) error {
		var sent int
		_, err := store.GetJSON("sent", &sent)
		return errors.Join(err, store.SetJSON("sent", sent+1), berth.AfterCommit{}.Invoke("mailer", &berth.Request{Path: "/send", Body: e.Data}))
	})
	berth.HandleFunc("/hook", func(_ berth.ResponseWriter, r *berth.Request) error {
		var hook struct {
			URL     string
			Retries int
			Fail    bool
		}
		if err := json.Unmarshal(r.Body, &hook); err != nil {
			return err
		}
		after := berth.AfterCommit{Retry: &berth.Retry{Interval: 10 * time.Millisecond, Max: hook.Retries}}
		if err := after.Fetch("POST", hook.URL, nil, []byte("hello")); err != nil {
			return berth.Errorf(400, "code %d: %w", berth.CodeOf(err), err)
		}
		if hook.Fail {
			return errors.New("changed its mind")
		}
		return nil
	})
}
