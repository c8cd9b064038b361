package main

import (
	"testing"

	"github.com/berth/berth/guests/go/berthtest"
)

func TestTheFakeHostListsAndQueries(t *testing.T) {
	host := berthtest.New(t)
	for key, value := range map[string]string{"a": "0", "b/1": `{"n":2}`, "b/2": `{"n":1}`, "b/3": `{"n":3}`} {
		host.SetState(store, key, value)
	}
	host.SetState(berthtest.Tenant(store, "acme"), "b/9", `{"n":0}`)
	for _, c := range []struct{ path, body, want string }{
		{"/many?key=b/2&key=none&key=a", "", `b/2={"n":1} a=0`},
		{"/query?prefix=b/&sort=-n", `{"n":{"lt":3}}`, `b/1={"n":2} b/2={"n":1}`},
		{"/list?prefix=b/&limit=2&delete=b/1&set=b/25", "", `b/2={"n":1} b/25=new`},
	} {
		if got := string(host.Invoke("POST", c.path, c.body).Body); got != c.want {
			t.Errorf("%s: got %s, want %s", c.path, got, c.want)
		}
	}
}

func TestTheFakeHostKeepsOnlyCommittedRequests(t *testing.T) {
	host := berthtest.New(t)
	host.Invoke("POST", "/hook", `{"url":"https://example.com/lost","fail":true}`)
	host.Invoke("POST", "/hook", `{"url":"https://example.com/sent"}`)
	if sent := host.SentAfterCommit(); len(sent) != 1 || sent[0].Path != "https://example.com/sent" || sent[0].Header.Get("Idempotency-Key") == "" {
		t.Errorf("got %+v", sent)
	}
}
