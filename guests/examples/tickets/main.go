// Tickets is a small help desk with several tenants. README.md says how to run it.
package main

import (
	"encoding/json"
	"errors"
	"strconv"
	"strings"

	berth "github.com/berth/berth/guests/go"
)

// The host keeps each tenant's keys apart, so no key here names one.
const store = berth.Store("statestore")

const maxTitle = 200

type ticket struct {
	Number  int    `json:"number"`
	Title   string `json:"title"`
	Owner   string `json:"owner"`
	Closed  bool   `json:"closed"`
	Overdue bool   `json:"overdue"`
}

func keyOf(number int) string { return "ticket/" + strconv.Itoa(number) }

func init() {
	berth.HandleFunc("GET /api/tickets", signedIn(list))
	berth.HandleFunc("POST /api/tickets", signedIn(open))
	berth.HandleFunc("POST /api/tickets/{number}/close", signedIn(closeTicket))
}

func main() {}

func signedIn(handle func(berth.ResponseWriter, *berth.Request, berth.Principal) error) berth.HandlerFunc {
	return func(w berth.ResponseWriter, r *berth.Request) error {
		user, verified := r.Principal()
		if !verified {
			return berth.Errorf(401, "sign in first")
		}
		return handle(w, r, user)
	}
}

func authorize(user berth.Principal, action string, t ticket) error {
	attr, err := json.Marshal(t)
	if err != nil {
		return err
	}
	allowed, err := berth.Access{Principal: user, Action: action, Resource: berth.Resource{Kind: "Ticket", ID: strconv.Itoa(t.Number), Attr: attr}}.Check()
	if err == nil && !allowed {
		return berth.Errorf(403, "you may not %s this ticket", action)
	}
	return err
}

func list(w berth.ResponseWriter, r *berth.Request, user berth.Principal) error {
	readable, err := berth.Access{Principal: user, Resource: berth.Resource{Kind: "Ticket"}}.Filter()
	if err != nil {
		return err
	}
	page, err := store.Query(berth.Query{Prefix: "ticket/", Filter: readable, Sort: []string{"-number"}, Limit: 50})
	if err != nil {
		return err
	}
	tickets := make([]json.RawMessage, len(page.Entries))
	for i, entry := range page.Entries {
		tickets[i] = entry.Value
	}
	return berth.WriteJSON(w, 200, struct {
		User    string            `json:"user"`
		Tenant  string            `json:"tenant"`
		Tickets []json.RawMessage `json:"tickets"`
	}{user.ID, r.Tenant, tickets})
}

// open commits the counter, the ticket and its event together, or none of them.
func open(w berth.ResponseWriter, r *berth.Request, user berth.Principal) error {
	var asked struct{ Title string }
	if err := r.DecodeJSON(&asked); err != nil {
		return err
	}
	t := ticket{Title: strings.TrimSpace(asked.Title), Owner: user.ID}
	if t.Title == "" || len(t.Title) > maxTitle {
		return berth.Errorf(400, "a title has from 1 to %d bytes", maxTitle)
	}
	if _, err := store.GetJSON("last", &t.Number); err != nil {
		return err
	}
	t.Number++
	if err := authorize(user, "open", t); err != nil {
		return err
	}
	if err := errors.Join(store.SetJSON("last", t.Number), store.SetJSON(keyOf(t.Number), t), opened.PublishJSON(t)); err != nil {
		return err
	}
	return berth.WriteJSON(w, 201, t)
}

func closeTicket(w berth.ResponseWriter, r *berth.Request, user berth.Principal) error {
	t, err := find(r.PathValue("number"))
	if err != nil {
		return err
	}
	if err := authorize(user, "close", t); err != nil {
		return err
	}
	t.Closed = true
	if err := store.SetJSON(keyOf(t.Number), t); err != nil {
		return err
	}
	return berth.WriteJSON(w, 200, t)
}

func find(number string) (t ticket, err error) {
	n, _ := strconv.Atoi(number) // no ticket has the number 0
	found, err := store.GetJSON(keyOf(n), &t)
	if err == nil && !found {
		err = berth.Errorf(404, "there is no such ticket")
	}
	return t, err
}
