package middleware

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"golang.org/x/oauth2"

	"github.com/berth/berth/components"
	"github.com/berth/berth/internal/option"
)

const (
	// loginLife is how long a user has to sign in.
	loginLife = 10 * time.Minute
	// maxReturn bounds the address that a user is sent back to, which must fit in a cookie.
	maxReturn = 2048
	maxToken  = 16 << 10
)

// login is middleware.http.oauth2, the authorization code flow.
type login struct {
	tokenStep
	config             *oauth2.Config
	forceHTTPS, secure bool
	// The cookies' names differ between components, since a browser sends all of a host's to each of its ports.
	attemptCookie, sessionCookie string
	attempts                     attempts
	sessions                     sessions
}

// OpenOAuth2 reads the options.
func OpenOAuth2(spec components.Spec) (components.Component, error) {
	options := option.Read(spec)
	l := &login{
		tokenStep: readTokenStep(spec, options, "authHeaderName", "clientID"),
		config: &oauth2.Config{
			ClientID: options.String("clientID"), ClientSecret: options.Raw("clientSecret"),
			Scopes: readScopes(options), RedirectURL: options.String("redirectURL"),
			Endpoint: oauth2.Endpoint{AuthURL: readURL(options, "authURL"), TokenURL: readURL(options, "tokenURL")},
		},
		forceHTTPS: options.Bool("forceHTTPS"),
		attempts:   newAttempts(),
		sessions:   newSessions(),
	}
	l.secure = l.forceHTTPS || strings.HasPrefix(l.config.RedirectURL, "https://")
	name := sha256.Sum256([]byte(spec.Name + " " + l.config.ClientID + " " + l.config.RedirectURL))
	l.attemptCookie, l.sessionCookie = fmt.Sprintf("berth-login-%x", name[:4]), fmt.Sprintf("berth-session-%x", name[:4])
	return l, options.Err()
}

func (l *login) handle(ctx context.Context, x *exchange) (goOn bool, err error) {
	if skipped, err := l.skips(x); skipped || err != nil {
		return skipped, err
	}
	if token := l.sessions.token(cookieOf(x, l.sessionCookie), func(old *oauth2.Token) (*oauth2.Token, error) {
		return l.fetch(ctx, func(ctx context.Context) (*oauth2.Token, error) { return l.config.TokenSource(ctx, old).Token() })
	}); token != nil {
		return l.pass(x, token)
	}
	query, _ := url.ParseQuery(x.request.Query) // what cannot be read is absent
	begun := l.attempts.open(cookieOf(x, l.attemptCookie))
	state, code := query.Get("state"), query.Get("code")
	switch {
	case state == "" || begun.State == "" && code == "" && !query.Has("error"): // an app may have a "state" of its own
		return l.begin(x, begun)
	case subtle.ConstantTimeCompare([]byte(state), []byte(begun.State)) != 1:
		return x.refuseWith(http.StatusBadRequest, "invalid state")
	case code == "":
		return x.refuseWith(http.StatusBadRequest, "code not found")
	}
	token, err := l.fetch(ctx, func(ctx context.Context) (*oauth2.Token, error) { return l.config.Exchange(ctx, code) })
	if err != nil {
		l.logger.WarnContext(ctx, "a user's code could not be exchanged for a token", "error", err)
		return x.refuse(http.StatusInternalServerError)
	}
	l.setCookie(x, l.sessionCookie, l.sessions.start(token), sessionLife)
	l.setCookie(x, l.attemptCookie, "", -time.Second)
	if l.forceHTTPS && x.host != "" {
		return redirect(x, "https://"+x.host+begun.Return)
	}
	return redirect(x, begun.Return)
}

// begin sends the user to sign in. It keeps the state of an attempt that is under way, which another tab may be at.
func (l *login) begin(x *exchange, begun attempt) (goOn bool, err error) {
	if begun.State == "" {
		begun.State = rand.Text()
	}
	// A browser takes two slashes for the start of another host's name.
	begun.Return = "/" + strings.TrimLeft(x.request.Path, `/\`)
	if x.request.Query != "" {
		begun.Return += "?" + x.request.Query
	}
	if len(begun.Return) > maxReturn {
		return x.refuse(http.StatusRequestURITooLong)
	}
	begun.Expires = time.Now().Add(loginLife)
	l.setCookie(x, l.attemptCookie, l.attempts.seal(begun), loginLife)
	return redirect(x, l.config.AuthCodeURL(begun.State, oauth2.AccessTypeOffline))
}

// fetch goes on if the user leaves, since a code or a refresh token is spent by being sent.
func (l *login) fetch(ctx context.Context, fetch func(context.Context) (*oauth2.Token, error)) (*oauth2.Token, error) {
	token, err := l.client.Token(context.WithoutCancel(ctx), fetch)
	if err != nil {
		return nil, err
	}
	if len(token.AccessToken)+len(token.RefreshToken)+len(token.TokenType) > maxToken {
		return nil, errors.New("the token is over the limit of 16 KiB")
	}
	return token.WithExtra(nil), nil // without the rest of the answer
}

func cookieOf(x *exchange, name string) string {
	cookie, err := (&http.Request{Header: x.request.Header}).Cookie(name)
	if err != nil {
		return ""
	}
	return cookie.Value
}

func (l *login) setCookie(x *exchange, name, value string, life time.Duration) {
	cookie := http.Cookie{Name: name, Value: value, Path: "/", MaxAge: int(life.Seconds()), HttpOnly: true, Secure: l.secure, SameSite: http.SameSiteLaxMode}
	x.header.Add("Set-Cookie", cookie.String())
}

func redirect(x *exchange, to string) (goOn bool, err error) {
	x.header.Set("Location", to)
	x.header.Set("Cache-Control", "no-store")
	return x.refuse(http.StatusFound)
}
