package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"strconv"

	berth "github.com/berth/berth/guests/go"
)

var opened = berth.Topic{Pubsub: "pubsub", Name: "opened"}

// Each ticket has a watcher, whose id is the ticket's number.
const watcher = berth.ActorType("Watcher")

func init() {
	opened.Subscribe(announce)
	watcher.Handle("watch", func(a *berth.Actor, _ []byte) ([]byte, error) {
		return nil, a.SetReminder("overdue", berth.Alarm{DueTime: cmp.Or(berth.Var("OVERDUE_AFTER"), "24h")})
	})
	watcher.HandleReminder(markOverdue)
}

func announce(e *berth.Event) error {
	var t ticket
	if err := e.DecodeJSON(&t); err != nil {
		return err
	}
	// This call acts at once, and repeats if the handler does. Setting a reminder twice does no harm.
	if _, err := watcher.InvokeFor(e.Tenant, strconv.Itoa(t.Number), "watch", nil); err != nil {
		return err
	}
	return notify(e.Tenant, "opened", t)
}

func markOverdue(a *berth.Actor, _ string, _ []byte) error {
	t, err := find(a.ID)
	if err != nil || t.Closed || t.Overdue {
		return err
	}
	t.Overdue = true
	return errors.Join(store.SetJSON(keyOf(t.Number), t), notify(a.Tenant, "overdue", t))
}

// notify tells the webhook, but only once the handler has committed.
func notify(tenant, what string, t ticket) error {
	webhook := berth.Var("WEBHOOK")
	if webhook == "" {
		return nil
	}
	body, err := json.Marshal(struct {
		Tenant string `json:"tenant"`
		What   string `json:"what"`
		Ticket ticket `json:"ticket"`
	}{tenant, what, t})
	if err != nil {
		return err
	}
	return berth.AfterCommit{}.Fetch("POST", webhook, berth.Header{{Name: "Content-Type", Value: "application/json"}}, body)
}
