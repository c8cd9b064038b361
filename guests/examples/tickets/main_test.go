package main

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/berth/berth/abi"
	berth "github.com/berth/berth/guests/go"
	"github.com/berth/berth/guests/go/berthtest"
)

type desk struct {
	*berthtest.Host
	t *testing.T
}

// newDesk has a policy by which users reach their own tickets.
func newDesk(t *testing.T) desk {
	host := berthtest.New(t)
	own := func(a abi.Access) string { return fmt.Sprintf(`"owner":%q`, a.PrincipalID) }
	host.OnCheck(func(a abi.Access) bool { return strings.Contains(string(a.ResourceAttr), own(a)) })
	host.OnFilter(func(a abi.Access) string { return fmt.Sprintf(`{"owner":{"eq":%q}}`, a.PrincipalID) })
	host.SetVar("WEBHOOK", "https://chat.example.com/hook")
	return desk{host, t}
}

// ask makes a call as USER@TENANT, and returns the reply's body.
func (d desk) ask(who, call, body string, status int) string {
	d.t.Helper()
	user, tenant, _ := strings.Cut(who, "@")
	method, path, _ := strings.Cut(call, " ")
	reply := d.DoAs(berth.Principal{ID: user}, &berth.Request{Method: method, Path: path, Body: []byte(body), Tenant: tenant})
	if reply.Status != status {
		d.t.Fatalf("%s: got %d %s", call, reply.Status, reply.Body)
	}
	return string(reply.Body)
}

func TestAUserReachesOnlyTheirOwnTickets(t *testing.T) {
	d := newDesk(t)
	d.ask("ann@acme", "POST /api/tickets", `{"title":"Printer"}`, 201)
	d.ask("bob@acme", "POST /api/tickets", `{"title":"Chair"}`, 201)
	d.ask("ann@globex", "POST /api/tickets", `{"title":"Door"}`, 201)
	d.ask("ann@acme", "POST /api/tickets", `{"title":" "}`, 400)
	if got := d.ask("ann@acme", "GET /api/tickets", "", 200); strings.Count(got, "title") != 1 || !strings.Contains(got, "Printer") {
		t.Errorf("the list is %s", got)
	}
	d.ask("ann@acme", "POST /api/tickets/2/close", "", 403)
	d.ask("ann@globex", "POST /api/tickets/2/close", "", 404)
	if reply := d.Invoke("GET", "/api/tickets", ""); reply.Status != 401 {
		t.Errorf("without a token, got %d", reply.Status)
	}
}

func TestOnlyAnOpenTicketFallsOverdue(t *testing.T) {
	d := newDesk(t)
	d.ask("ann@acme", "POST /api/tickets", `{"title":"Printer"}`, 201)
	d.ask("ann@acme", "POST /api/tickets", `{"title":"Chair"}`, 201)
	d.ask("ann@acme", "POST /api/tickets/1/close", "", 200)
	for i, event := range d.Published(opened) {
		event.Tenant = "acme"
		if err := errors.Join(d.Deliver(opened, event), d.Actor(watcher, fmt.Sprint(i+1)).Of("acme").FireReminder("overdue")); err != nil {
			t.Fatal(err)
		}
	}
	sent := d.SentAfterCommit()
	if len(sent) != 3 || !strings.Contains(string(sent[2].Body), `"tenant":"acme","what":"overdue","ticket":{"number":2`) {
		t.Errorf("the webhook got %+v", sent)
	}
}
