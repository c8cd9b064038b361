package middleware

import (
	"errors"
	"io"
	"log/slog"
	"net/http"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/lestrrat-go/jwx/v2/jwk"
	"golang.org/x/oauth2"

	"github.com/berth/berth/components"
)

// issuer is a server of keys that needs no network, so that the clock can be a fake one.
type issuer struct {
	down  bool
	asked int
}

func (i *issuer) RoundTrip(*http.Request) (*http.Response, error) {
	if i.asked++; i.down {
		return nil, errors.New("down")
	}
	const keys = `{"keys":[{"kty":"OKP","crv":"Ed25519","kid":"known","x":"AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA"}]}`
	return &http.Response{StatusCode: http.StatusOK, Body: io.NopCloser(strings.NewReader(keys))}, nil
}

func TestAnIssuerIsAskedSparinglyAndNotTrustedForever(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		server := new(issuer)
		keys := &issuerKeys{url: "http://issuer.test", client: &http.Client{Transport: server}, logger: slog.New(slog.DiscardHandler), set: jwk.NewSet()}
		for i := range 100 {
			if _, err := keys.having(t.Context(), strconv.Itoa(i)); err != nil || server.asked != 1 {
				t.Fatalf("asked %d times: %v", server.asked, err)
			}
		}
		server.down = true
		for _, step := range []struct {
			wait  time.Duration
			works bool
		}{{time.Hour, true}, {keysGoodFor, false}} {
			time.Sleep(step.wait)
			if _, err := keys.having(t.Context(), "known"); (err == nil) != step.works {
				t.Errorf("after %v more: %v", step.wait, err)
			}
		}
		server.down = false
		time.Sleep(2 * keysAskedEvery)
		if _, err := keys.having(t.Context(), "known"); err != nil {
			t.Error(err)
		}
	})
}

func TestSignInsAndSessionsEnd(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		attempts, sessions := newAttempts(), newSessions()
		cookie := attempts.seal(attempt{State: "s", Return: "/a.b", Expires: time.Now().Add(loginLife)})
		id := sessions.start(&oauth2.Token{})
		if attempts.open(cookie).Return != "/a.b" || newAttempts().open(cookie).State != "" || sessions.token(id, nil) == nil {
			t.Error("a cookie was misjudged")
		}
		time.Sleep(sessionLife + time.Second)
		if attempts.open(cookie).State != "" || sessions.token(id, nil) != nil {
			t.Error("a cookie has outlasted its life")
		}
	})
}

func TestWhatIsRememberedIsBounded(t *testing.T) {
	opened, err := OpenRateLimit(components.Spec{})
	if err != nil {
		t.Fatal(err)
	}
	limit, sessions := opened.(*rateLimit), newSessions()
	for i := range uint64(maxBuckets + 10) {
		limit.bucket(i)
		sessions.start(nil)
	}
	if limit.buckets.Len() != maxBuckets || sessions.byID.Len() != maxSessions {
		t.Errorf("%d buckets and %d sessions", limit.buckets.Len(), sessions.byID.Len())
	}
}
