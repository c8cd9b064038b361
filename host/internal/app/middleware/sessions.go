package middleware

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/oauth2"

	"github.com/berth/berth/internal/oauthclient"
)

const (
	maxSessions = 10_000
	sessionLife = 24 * time.Hour
)

// attempt is a sign-in that has begun. The browser keeps it, so that strangers can take no room on the host.
type attempt struct {
	State, Return string
	Expires       time.Time
}

// attempts signs them with a key that ends with the component.
type attempts struct{ key []byte }

func newAttempts() attempts { return attempts{[]byte(rand.Text())} }

func (a attempts) sign(text string) string {
	mac := hmac.New(sha256.New, a.key)
	mac.Write([]byte(text))
	return base64.RawURLEncoding.EncodeToString(mac.Sum(nil))
}

func (a attempts) seal(begun attempt) string {
	text := fmt.Sprintf("%s.%d.%s", begun.State, begun.Expires.Unix(), base64.RawURLEncoding.EncodeToString([]byte(begun.Return)))
	return a.sign(text) + "." + text
}

// open returns the zero attempt unless the cookie is one of this component's, and has not expired.
func (a attempts) open(cookie string) attempt {
	signature, text, _ := strings.Cut(cookie, ".")
	if !hmac.Equal([]byte(signature), []byte(a.sign(text))) {
		return attempt{}
	}
	parts := strings.Split(text, ".") // seal wrote them
	seconds, _ := strconv.ParseInt(parts[1], 10, 64)
	address, _ := base64.RawURLEncoding.DecodeString(parts[2])
	if expires := time.Unix(seconds, 0); time.Now().Before(expires) {
		return attempt{State: parts[0], Return: string(address), Expires: expires}
	}
	return attempt{}
}

// sessions holds the tokens of users who have signed in, by the value of their cookies.
type sessions struct{ byID *lru.Cache[string, *session] }

type session struct {
	ends time.Time
	// mu lets one request renew the token, since a refresh token may be good only once.
	mu    sync.Mutex
	token *oauth2.Token
}

func newSessions() sessions {
	byID, _ := lru.New[string, *session](maxSessions) // it fails only for a size below 1
	return sessions{byID}
}

// start returns a new ID, so that one which was planted in the browser beforehand gains nothing.
func (s sessions) start(token *oauth2.Token) (id string) {
	id = rand.Text()
	s.byID.Add(id, &session{ends: time.Now().Add(sessionLife), token: token})
	return id
}

// token returns nil if there is no such session, or its token has expired and cannot be renewed.
func (s sessions) token(id string, renew func(*oauth2.Token) (*oauth2.Token, error)) *oauth2.Token {
	found, ok := s.byID.Get(id)
	if !ok {
		return nil
	}
	found.mu.Lock()
	defer found.mu.Unlock()
	if time.Now().After(found.ends) {
		found.token = nil
	} else if found.token != nil && oauthclient.Life(found.token) <= 0 {
		found.token, _ = renew(found.token) // failing that, the user signs in again
	}
	if found.token == nil {
		s.byID.Remove(id)
	}
	return found.token
}
