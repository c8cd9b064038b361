package gatekeeper

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/lestrrat-go/jwx/v2/jwa"
	"github.com/lestrrat-go/jwx/v2/jwk"
	"github.com/lestrrat-go/jwx/v2/jws"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/host/internal/config"
	"github.com/berth/berth/host/internal/wire/fault"
)

const claims = `{"sub":"alice","iss":"idp","exp":9999999999,"roles":"a b"}`

func signed(t *testing.T, claims string, algorithm jwa.SignatureAlgorithm, raw any, keyID string) string {
	t.Helper()
	key, _ := jwk.FromRaw(raw)
	_ = key.Set(jwk.KeyIDKey, keyID)
	token, err := jws.Sign([]byte(claims), jws.WithKey(algorithm, key))
	if err != nil {
		t.Fatal(err)
	}
	return "bearer " + string(token)
}

func TestTokensAgainstAKeyServer(t *testing.T) {
	private, _ := rsa.GenerateKey(rand.Reader, 2048)
	var fetches atomic.Int32
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		key, _ := jwk.FromRaw(&private.PublicKey)
		_ = key.Set(jwk.KeyIDKey, []string{"old", "new"}[min(fetches.Add(1)-1, 1)])
		_ = json.NewEncoder(w).Encode(map[string][]jwk.Key{"keys": {key}})
	}))
	defer server.Close()
	v, err := newVerifier(config.JWT{JWKS: server.URL, Issuer: "idp"}, quiet)
	if err != nil {
		t.Fatal(err)
	}

	var access abi.Access
	if err := v.identify(signed(t, claims, jwa.RS256, private, "old"), &access); err != nil || access.PrincipalID != "alice" || !slices.Equal(access.Roles, []string{"a", "b"}) {
		t.Fatalf("got %+v, %v", access, err)
	}
	unsigned, _ := jws.Sign([]byte(claims), jws.WithInsecureNoSignature())
	rotated := signed(t, claims, jwa.RS256, private, "new")
	for name, header := range map[string]string{
		"no token":                   "",
		"unsigned":                   "Bearer " + string(unsigned),
		"the public key as a secret": signed(t, claims, jwa.HS256, x509.MarshalPKCS1PublicKey(&private.PublicKey), "old"),
		"no expiry":                  signed(t, `{"sub":"alice","iss":"idp"}`, jwa.RS256, private, "old"),
		"another issuer":             signed(t, strings.Replace(claims, "idp", "other", 1), jwa.RS256, private, "old"),
	} {
		if err := v.identify(header, new(abi.Access)); fault.KindOf(err) != errToken {
			t.Errorf("%s: got %v", name, err)
		}
	}

	age := func(by time.Duration) { v.keys.Store(&keySet{v.keys.Load().Set, time.Now().Add(-by)}) }
	age(-time.Hour)
	if v.identify(rotated, &access) == nil || fetches.Load() != 1 {
		t.Errorf("an unknown key id caused fetch %d at once", fetches.Load())
	}
	age(2 * keysMinAge)
	if err := v.identify(rotated, &access); err != nil {
		t.Errorf("after the keys were rotated: %v", err)
	}
	server.Close()
	age(2 * keysMaxAge)
	if err := v.identify(rotated, &access); err != nil {
		t.Errorf("while the key server is down: %v", err)
	}
}

func TestARequiredTokenIsAskedOnlyAtThePorts(t *testing.T) {
	s := start(t, Options{System: newSystem(t)})
	put(t, s, "p.json", `{"resource":"topic","actions":["publish"],"effect":"allow"}`)
	server := httptest.NewServer(http.NotFoundHandler())
	defer server.Close()
	guard, err := s.Guard("app", "default", config.Gatekeeper{Enforce: []string{"publish"}, JWT: &config.JWT{JWKS: server.URL, Required: true}})
	if err != nil {
		t.Fatal(err)
	}
	if err := guard.Publish(guard.WithAuthorization(t.Context(), ""), "pubsub", "news"); fault.KindOf(err) != errToken {
		t.Errorf("at a port: %v", err)
	}
	if err := guard.Publish(t.Context(), "pubsub", "news"); err != nil {
		t.Errorf("from a guest: %v", err)
	}
}

func TestRolesClaims(t *testing.T) {
	const token = `{"realm":{"roles":["nested"]},"https://example.com/roles":["namespaced"],"scope":"a b","role":7}`
	for path, want := range map[string][]string{
		"realm.roles": {"nested"}, "https://example.com/roles": {"namespaced"}, "scope": {"a", "b"}, "roles": nil, "role": nil,
	} {
		if got := roles([]byte(token), path); !slices.Equal(got, want) {
			t.Errorf("%s: got %v", path, got)
		}
	}
}
