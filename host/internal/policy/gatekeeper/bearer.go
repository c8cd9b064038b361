package gatekeeper

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/url"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/lestrrat-go/jwx/v2/jwk"
	"github.com/lestrrat-go/jwx/v2/jws"
	"github.com/lestrrat-go/jwx/v2/jwt"
	"google.golang.org/grpc/codes"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/host/internal/config"
	"github.com/berth/berth/host/internal/wire/fault"
	"github.com/berth/berth/host/internal/wire/jsonscan"
	"github.com/berth/berth/internal/textfile"
)

const (
	clockSkew = 30 * time.Second
	// Keys are read again after keysMaxAge, or after keysMinAge for a token that names an unknown one.
	keysMaxAge   = 5 * time.Minute
	keysMinAge   = 10 * time.Second
	fetchTimeout = 5 * time.Second
	maxKeySet    = 1 << 20
)

var errToken = fault.Kind{Code: "ERR_BEARER_TOKEN", HTTP: http.StatusUnauthorized, GRPC: codes.Unauthenticated}

// verifier turns bearer tokens into principals.
type verifier struct {
	config.JWT
	logger *slog.Logger
	read   func(context.Context) ([]byte, error)

	reading sync.Mutex
	keys    atomic.Pointer[keySet]
}

type keySet struct {
	jwk.Set
	read time.Time // when it was last tried
}

func newVerifier(settings config.JWT, logger *slog.Logger) (*verifier, error) {
	v := &verifier{JWT: settings, logger: logger}
	v.keys.Store(&keySet{Set: jwk.NewSet()})
	if strings.Contains(v.JWKS, "://") {
		// The issuer may start after this host, so its keys wait for the first token.
		v.read = v.fetch
		if address, err := url.Parse(v.JWKS); err != nil || !trustworthy(address) {
			return nil, fmt.Errorf("%s: jwks must be a file, an https URL, or an http URL on this machine", v.Position)
		}
		return v, nil
	}

	path := v.JWKS
	if !filepath.IsAbs(path) {
		path = filepath.Join(filepath.Dir(v.Position.File), path)
	}
	v.read = func(context.Context) ([]byte, error) { return textfile.Read(path) }
	if err := v.reload(); err != nil {
		return nil, fmt.Errorf("%s: jwks: %w", v.Position, err)
	}
	return v, nil
}

func trustworthy(address *url.URL) bool {
	host := address.Hostname()
	return address.Scheme == "https" || address.Scheme == "http" && (host == "localhost" || net.ParseIP(host).IsLoopback())
}

// keysClient follows no redirect, which could lead to a URL that is not trustworthy.
var keysClient = &http.Client{CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}

func (v *verifier) fetch(ctx context.Context) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, v.JWKS, nil)
	if err != nil {
		return nil, err
	}
	response, err := keysClient.Do(request)
	if err != nil {
		return nil, fault.WithoutURL(err)
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("the server answered %s", response.Status)
	}
	return io.ReadAll(io.LimitReader(response.Body, maxKeySet))
}

// reload keeps the old keys if it fails.
func (v *verifier) reload() error {
	ctx, cancel := context.WithTimeout(context.Background(), fetchTimeout)
	defer cancel()
	next := *v.keys.Load()
	text, err := v.read(ctx)
	if err == nil {
		if parsed, parseErr := jwk.Parse(text); parseErr != nil {
			err = errors.New("it is not a JSON Web Key Set") // jwx's own message could quote a key
		} else {
			next.Set = parsed
		}
	}
	next.read = time.Now()
	v.keys.Store(&next)
	return err
}

// keysFor returns keys that are fresh enough to judge a token with the given key id.
func (v *verifier) keysFor(keyID string) jwk.Set {
	stale := func(keys *keySet) (due, needed bool) {
		_, known := keys.LookupKeyID(keyID)
		needed = !known && (keyID != "" || keys.Len() == 0) && time.Since(keys.read) > keysMinAge
		return needed || time.Since(keys.read) > keysMaxAge, needed
	}
	switch due, needed := stale(v.keys.Load()); {
	case needed:
		v.reading.Lock()
	case !due || !v.reading.TryLock(): // while one call refreshes, the rest use what there is
		return v.keys.Load().Set
	}
	defer v.reading.Unlock()
	if due, _ := stale(v.keys.Load()); due {
		if err := v.reload(); err != nil {
			v.logger.Warn("the keys for bearer tokens cannot be read", "error", err)
		}
	}
	return v.keys.Load().Set
}

// identify fills in the principal from an Authorization header. Its errors never quote the token.
func (v *verifier) identify(header string, access *abi.Access) error {
	scheme, token, _ := strings.Cut(header, " ")
	if !strings.EqualFold(scheme, "Bearer") {
		return errToken.Errorf("the call needs the header Authorization: Bearer TOKEN")
	}
	compact := []byte(strings.TrimSpace(token))
	message, err := jws.Parse(compact, jws.WithCompact())
	if err != nil {
		return errToken.Errorf("the bearer token is not a signed JWT")
	}
	keyID := message.Signatures()[0].ProtectedHeaders().KeyID()
	claims, err := jws.Verify(compact, jws.WithKeySet(v.keysFor(keyID), jws.WithRequireKid(keyID != ""), jws.WithInferAlgorithmFromKey(true)))
	if err != nil {
		return errToken.Errorf("the bearer token is not signed by a known key")
	}

	rules := []jwt.ValidateOption{jwt.WithAcceptableSkew(clockSkew), jwt.WithRequiredClaim(jwt.ExpirationKey), jwt.WithRequiredClaim(jwt.SubjectKey)}
	if v.Issuer != "" {
		rules = append(rules, jwt.WithIssuer(v.Issuer))
	}
	if v.Audience != "" {
		rules = append(rules, jwt.WithAudience(v.Audience))
	}
	parsed := jwt.New()
	if json.Unmarshal(claims, parsed) != nil {
		return errToken.Errorf("the bearer token's claims are malformed")
	}
	if err := jwt.Validate(parsed, rules...); err != nil {
		return errToken.Errorf("the bearer token is not valid: %w", err)
	}
	access.PrincipalID, access.PrincipalAttr, access.Roles = parsed.Subject(), claims, roles(claims, cmp.Or(v.RolesClaim, "roles"))
	return nil
}

// roles reads a claim that is a list, or names between spaces. Dots in the path
// lead into objects, unless they are part of a claim's name, as in a URL.
func roles(claims jsonscan.Value, path string) (found []string) {
	for members := jsonscan.Object(claims); members.Next(); {
		rest, matches := strings.CutPrefix(path, string(members.Name()))
		switch value := members.Value(); {
		case !matches:
		case strings.HasPrefix(rest, "."):
			found = append(found, roles(value, rest[1:])...)
		case rest != "":
		case value.IsString():
			found = append(found, strings.Fields(string(value.Text()))...)
		default:
			for items := jsonscan.Array(value); items.Next(); {
				found = append(found, string(items.Value().Text()))
			}
		}
	}
	return found
}
