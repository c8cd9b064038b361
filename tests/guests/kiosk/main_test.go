package main

import (
	"testing"

	berth "github.com/berth/berth/guests/go"
	"github.com/berth/berth/guests/go/berthtest"
)

func TestTheFakeHostGivesPrincipalsAndVars(t *testing.T) {
	host, request := berthtest.New(t), &berth.Request{Method: "GET", Path: "/shop/who", Tenant: "acme"}
	host.SetVar("COLOUR", "red")
	ann := berth.Principal{ID: "ann", Roles: []string{"clerk"}, Attr: []byte(`{"age":7}`)}
	for _, c := range []struct {
		reply *berth.Response
		want  string
	}{
		{host.DoAs(ann, request), `true id=ann roles=[clerk] tenant=acme caller= {"age":7}`},
		{host.Do(request), "false id= roles=[] tenant=acme caller= "},
		{host.Invoke("GET", "/shop/var/COLOUR", ""), "true red|"},
		{host.Invoke("GET", "/shop/var/SIZE", ""), "false |"},
	} {
		if string(c.reply.Body) != c.want {
			t.Errorf("got %q, want %q", c.reply.Body, c.want)
		}
	}
}
