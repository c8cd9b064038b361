// Audit keeps an append-only log of the events of the tasks example. An entry and
// the acknowledgement commit together, so the log has no gaps and no repeats.
package main

import (
	"encoding/json"
	"strconv"

	berth "github.com/berth/berth/guests/go"
)

const (
	store    = berth.Store("statestore")
	pageSize = 100
)

type entry struct {
	Number int             `json:"number"`
	Time   string          `json:"time"`
	Type   string          `json:"type"`
	Task   string          `json:"task"`
	Data   json.RawMessage `json:"data"`
}

func init() {
	berth.Topic{Pubsub: "pubsub", Name: "tasks"}.Subscribe(appendEntry)
	berth.HandleFunc("GET /entries", listEntries)
}

func main() {}

func key(number int) string { return "entry/" + strconv.Itoa(number) }

func appendEntry(e *berth.Event) error {
	var length int
	if _, err := store.GetJSON("length", &length); err != nil {
		return err
	}
	length++
	if err := store.SetJSON(key(length), entry{length, e.Time, e.Type, e.Subject, e.Data}); err != nil {
		return err
	}
	return store.SetJSON("length", length)
}

// listEntries answers with a page of the entries after ?after=N.
func listEntries(w berth.ResponseWriter, r *berth.Request) error {
	after, _ := strconv.Atoi(r.Query().Get("after")) // from the start, if it is absent
	page := []entry{}
	for len(page) < pageSize {
		var next entry
		found, err := store.GetJSON(key(after+len(page)+1), &next)
		if err != nil {
			return err
		}
		if !found {
			break
		}
		page = append(page, next)
	}
	return berth.WriteJSON(w, 200, page)
}
