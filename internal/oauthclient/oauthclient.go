// Package oauthclient gets tokens from an identity server, and keeps what that server says out of errors.
package oauthclient

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"sync"
	"time"

	"golang.org/x/oauth2"
	"golang.org/x/sync/singleflight"
)

const (
	// Timeout bounds one request to an identity server.
	Timeout = 10 * time.Second
	// retryAfter is how long a failure is given again without asking.
	retryAfter = time.Second
	// renewBefore is how long before its expiry a token is replaced, if it lasts twice that.
	renewBefore = 10 * time.Second
	// defaultLife is how long a token that names no expiry is kept.
	defaultLife = time.Hour
)

// Fetch asks for one token, with the HTTP client in its context.
type Fetch func(context.Context) (*oauth2.Token, error)

// Client calls identity servers.
type Client struct{ *http.Client }

// New returns a client that follows no redirect, which would take its secret elsewhere. config may be nil.
func New(config *tls.Config) Client {
	return Client{&http.Client{
		Timeout:       Timeout,
		Transport:     &http.Transport{Proxy: http.ProxyFromEnvironment, TLSClientConfig: config, IdleConnTimeout: time.Minute},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}
}

// standardErrors are those of RFC 6749, section 5.2.
var standardErrors = []string{"invalid_request", "invalid_client", "invalid_grant", "unauthorized_client", "unsupported_grant_type", "invalid_scope"}

// Token calls fetch. Its error is fit for a log: a server's own words may repeat the secret that it was sent.
func (c Client) Token(ctx context.Context, fetch Fetch) (*oauth2.Token, error) {
	token, err := fetch(context.WithValue(ctx, oauth2.HTTPClient, c.Client))
	if err == nil {
		return token, nil
	}
	if refusal, ok := errors.AsType[*oauth2.RetrieveError](err); ok {
		if slices.Contains(standardErrors, refusal.ErrorCode) {
			return nil, fmt.Errorf("the token endpoint answered %d %s", refusal.Response.StatusCode, refusal.ErrorCode)
		}
		return nil, fmt.Errorf("the token endpoint answered %d", refusal.Response.StatusCode)
	}
	if failure, ok := errors.AsType[*url.Error](err); ok {
		return nil, fmt.Errorf("the token endpoint cannot be reached: %w", failure.Err)
	}
	return nil, errors.New("the token endpoint's answer holds no token")
}

// Cache keeps one token. Callers that find it missing share one request for the next.
type Cache struct {
	client Client
	fetch  Fetch
	flight singleflight.Group

	mu    sync.Mutex
	token *oauth2.Token
	err   error
	until time.Time
}

// NewCache returns an empty cache.
func NewCache(client Client, fetch Fetch) *Cache { return &Cache{client: client, fetch: fetch} }

// Get returns a token that has not expired.
func (c *Cache) Get(ctx context.Context) (*oauth2.Token, error) {
	c.mu.Lock()
	fresh := time.Now().Before(c.until)
	c.mu.Unlock()
	if !fresh {
		select {
		case <-c.flight.DoChan("", func() (any, error) { c.renew(); return nil, nil }):
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.token, c.err
}

// renew belongs to no one caller, so none can cut it short for the others.
func (c *Cache) renew() {
	c.mu.Lock()
	fresh := time.Now().Before(c.until)
	c.mu.Unlock()
	if fresh {
		return
	}
	token, err := c.client.Token(context.Background(), c.fetch)
	keep := retryAfter
	if err == nil {
		life := Life(token)
		keep = life - min(renewBefore, life/2)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.token, c.err, c.until = token, err, time.Now().Add(keep)
}

// Life is how much longer a token may be used.
func Life(token *oauth2.Token) time.Duration {
	if token.Expiry.IsZero() {
		return defaultLife
	}
	return time.Until(token.Expiry)
}
