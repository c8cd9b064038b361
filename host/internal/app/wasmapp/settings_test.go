package wasmapp

import (
	"net/url"
	"testing"
)

func TestHTTPGrants(t *testing.T) {
	grants := Grants{HTTP: []string{"API.example.com", "*.example.org", "https://secure.example.net:8443", "[::1]:81"}}
	if err := (Settings{Grants: grants}).Check(); err != nil {
		t.Fatal(err)
	}
	for target, want := range map[string]bool{
		"https://api.example.com/x":          true,
		"http://api.example.com:80":          true,
		"http://api.example.com:8080":        false,
		"http://api.example.com.example.net": false,
		"http://api.example.com@example.net": false,
		"ftp://api.example.com":              false,
		"https://a.b.example.org":            true,
		"https://example.org":                false,
		"https://notexample.org":             false,
		"https://secure.example.net:8443":    true,
		"http://secure.example.net:8443":     false,
		"http://[::1]:81":                    true,
	} {
		parsed, err := url.Parse(target)
		if err != nil {
			t.Fatal(err)
		}
		if got := grants.AllowsURL(parsed); got != want {
			t.Errorf("%s: allowed is %v", target, got)
		}
	}
}

func TestGrantsThatCannotBeMeantAreRefused(t *testing.T) {
	for _, grants := range []Grants{
		{HTTP: []string{"*"}}, {HTTP: []string{"*example.com"}}, {HTTP: []string{"example.com/path"}}, {Secrets: []string{"token"}},
	} {
		if (Settings{Grants: grants}).Check() == nil {
			t.Errorf("%+v was accepted", grants)
		}
	}
}
