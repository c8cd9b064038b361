package main

import (
	"strings"
	"testing"

	"github.com/berth/berth/guests/go/berthtest"
)

func TestOnTheFakeHost(t *testing.T) {
	host := berthtest.New(t)
	host.AddKey("keys", "k")
	call := func(route, key, body string) string {
		return string(host.Invoke("POST", route+"?component=keys&key="+key, body).Body)
	}
	message := call("/encrypt", "k", "secret")
	if strings.Contains(message, "secret") || len(call("/sign", "k", "text")) != 64 {
		t.Errorf("the message is %q, or the signature is wrong", message)
	}
	if sealed, wrapped := call("/seal", "k", "text"), call("/wrap", "k", "text"); sealed != "k" || wrapped != "k" {
		t.Errorf("the round trips gave %q and %q", sealed, wrapped)
	}
	for _, c := range [][2]string{
		{call("/decrypt", "", message), "secret"},
		{call("/decrypt", "", message+"!"), "code 1: decryption failed"},
		{call("/encrypt", "other", ""), "code 4: key keys/other is not granted"},
		{call("/public", "k", ""), "-----BEGIN PUBLIC KEY"},
	} {
		if !strings.Contains(c[0], c[1]) {
			t.Errorf("got %q, want %q", c[0], c[1])
		}
	}
}
