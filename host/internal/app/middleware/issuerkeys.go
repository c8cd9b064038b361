package middleware

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/lestrrat-go/jwx/v2/jwa"
	"github.com/lestrrat-go/jwx/v2/jwk"

	"github.com/berth/berth/host/internal/wire/fault"
	"github.com/berth/berth/internal/oauthclient"
)

const (
	// keysFreshFor is how long keys are used before they are fetched again, in the background.
	keysFreshFor = 10 * time.Minute
	// keysGoodFor is how long they are used at all, since the issuer may have withdrawn one.
	keysGoodFor = 24 * time.Hour
	// keysAskedEvery bounds how often tokens with unknown keys can have the issuer asked.
	keysAskedEvery = 10 * time.Second
	maxDocument    = 1 << 20
)

// issuerKeys is an issuer's JWKS.
type issuerKeys struct {
	url    string
	client *http.Client
	logger *slog.Logger

	mu             sync.Mutex
	set            jwk.Set
	fetched, asked time.Time
	// fetching is closed when the fetch that is under way ends. It is nil if there is none.
	fetching chan struct{}
}

// openIssuerKeys finds the JWKS through OpenID's discovery, unless it is given its address.
func openIssuerKeys(ctx context.Context, issuer, address string, logger *slog.Logger) (k *issuerKeys, err error) {
	k = &issuerKeys{url: address, client: oauthclient.New(nil).Client, logger: logger}
	k.client.CheckRedirect = func(next *http.Request, earlier []*http.Request) error {
		if len(earlier) > 5 || earlier[0].URL.Scheme == "https" && next.URL.Scheme != "https" {
			return http.ErrUseLastResponse
		}
		return nil
	}
	if address == "" {
		if k.url, err = k.discover(ctx, issuer); err != nil {
			return nil, fmt.Errorf("the issuer's OpenID configuration: %w", err)
		}
	}
	if k.set, err = k.fetch(ctx); err != nil {
		return nil, fmt.Errorf("the issuer's JWKS: %w", err)
	}
	k.fetched = time.Now()
	return k, nil
}

func (k *issuerKeys) discover(ctx context.Context, issuer string) (string, error) {
	body, err := k.get(ctx, strings.TrimSuffix(issuer, "/")+"/.well-known/openid-configuration")
	if err != nil {
		return "", err
	}
	var document struct {
		Issuer string `json:"issuer"`
		Keys   string `json:"jwks_uri"`
	}
	if json.Unmarshal(body, &document) != nil || document.Keys == "" {
		return "", errors.New("it is not JSON with a jwks_uri")
	}
	if document.Issuer != issuer {
		return "", fmt.Errorf("it names the issuer %.200q, and option issuer must be exactly that", document.Issuer)
	}
	return document.Keys, nil
}

// fetch leaves out symmetric keys, with which any reader of the document could sign.
func (k *issuerKeys) fetch(ctx context.Context) (jwk.Set, error) {
	body, err := k.get(ctx, k.url)
	if err != nil {
		return nil, err
	}
	all, err := jwk.Parse(body, jwk.WithIgnoreParseError(true))
	if err != nil {
		return nil, errors.New("it is not a set of JSON web keys")
	}
	public := jwk.NewSet()
	for i := range all.Len() {
		if key, _ := all.Key(i); key.KeyType() != jwa.OctetSeq {
			_ = public.AddKey(key) // it refuses only a key that it has
		}
	}
	return public, nil
}

func (k *issuerKeys) get(ctx context.Context, address string) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
	if err != nil {
		return nil, errors.New("its address is not a URL")
	}
	response, err := k.client.Do(request)
	if err != nil {
		return nil, fault.WithoutURL(err)
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("its server answered %d", response.StatusCode)
	}
	body, err := io.ReadAll(io.LimitReader(response.Body, maxDocument+1))
	if len(body) > maxDocument {
		return nil, fmt.Errorf("it is over the limit of %d bytes", maxDocument)
	}
	return body, err
}

// having returns the keys. It waits for new ones if the wanted one is not among them, and the issuer may be asked.
func (k *issuerKeys) having(ctx context.Context, id string) (jwk.Set, error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	_, known := k.set.LookupKeyID(id)
	age := time.Since(k.fetched)
	needed := !known && id != "" || age > keysGoodFor
	if (needed || age > keysFreshFor) && k.fetching == nil && time.Since(k.asked) > keysAskedEvery {
		k.asked, k.fetching = time.Now(), make(chan struct{})
		go k.refresh()
	}
	if fetching := k.fetching; needed && fetching != nil {
		k.mu.Unlock()
		select {
		case <-fetching:
		case <-ctx.Done():
		}
		k.mu.Lock()
	}
	if time.Since(k.fetched) > keysGoodFor {
		return nil, errors.New("the issuer's keys could not be fetched for a day, so no token can be checked")
	}
	return k.set, nil
}

func (k *issuerKeys) refresh() {
	set, err := k.fetch(context.Background())
	k.mu.Lock()
	defer k.mu.Unlock()
	if err == nil {
		k.set, k.fetched = set, time.Now()
	} else {
		k.logger.Warn("the issuer's JWKS could not be fetched again", "error", err)
	}
	close(k.fetching)
	k.fetching = nil
}
