package keys

import (
	"bytes"
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/lestrrat-go/jwx/v2/jwk"

	"github.com/berth/berth/components"
	"github.com/berth/berth/internal/filewatch"
	"github.com/berth/berth/internal/option"
	"github.com/berth/berth/internal/textfile"
)

type keySet struct {
	current atomic.Pointer[catalog[jwk.Key]]
	stop    func()
}

// OpenJWKS opens crypto.dapr.jwks. Its option jwks is a key set as JSON or
// base64, a file that is watched, or a URL that is fetched every
// minRefreshInterval. A key's name is its kid. A failed refresh keeps the keys.
func OpenJWKS(ctx context.Context, spec components.Spec) (Store, error) {
	options := option.Read(spec)
	source := options.String("jwks")
	timeout := options.Duration("requestTimeout", 30*time.Second)
	interval := max(options.Duration("minRefreshInterval", 10*time.Minute), time.Second)
	if source == "" {
		options.Refuse("jwks", "is required: a key set, or the file or URL of one")
	}
	if err := options.Err(); err != nil {
		return nil, err
	}

	s := &keySet{stop: func() {}}
	read := func(context.Context) ([]byte, error) { return []byte(source), nil }
	var loading sync.Mutex
	load := func(ctx context.Context) error {
		loading.Lock()
		defer loading.Unlock()
		content, err := read(ctx)
		if err != nil {
			return err
		}
		return s.replace(content)
	}
	refresh := func(ctx context.Context) {
		if err := load(ctx); err != nil && ctx.Err() == nil {
			option.Logger(spec.Logger).Warn("the key set could not be refreshed, so its keys stay as they were", "error", err)
		}
	}

	background := context.WithoutCancel(ctx)
	decoded, _ := base64.RawStdEncoding.DecodeString(strings.TrimRight(source, "="))
	switch {
	case strings.HasPrefix(source, "{"):
	case bytes.HasPrefix(bytes.TrimSpace(decoded), []byte("{")):
		source = string(decoded)
	case strings.HasPrefix(source, "https://"), strings.HasPrefix(source, "http://"):
		read = func(ctx context.Context) ([]byte, error) { return fetch(ctx, source, timeout) }
		s.stop = every(background, interval, refresh)
	default:
		path := resolve(spec, source)
		read = func(context.Context) ([]byte, error) { return readFile(path) }
		s.stop = filewatch.Watch(background, func() []string { return []string{path} }, func() { refresh(background) })
	}
	if err := load(ctx); err != nil {
		s.stop()
		return nil, fmt.Errorf("option jwks: %w", err)
	}
	return s, nil
}

func (s *keySet) replace(content []byte) error {
	text, err := textfile.Decode(content)
	if err != nil {
		return err
	}
	set, err := jwk.Parse(text)
	if err != nil {
		return errors.New("it is not a valid JSON Web Key Set") // the cause may quote a key
	}
	named := make(map[string]jwk.Key, set.Len())
	for i := range set.Len() {
		key, _ := set.Key(i)
		if key.KeyID() == "" {
			return fmt.Errorf("key %d of the set has no kid to be called by", i+1)
		}
		if named[key.KeyID()] != nil {
			return fmt.Errorf("two keys of the set have the kid %q", key.KeyID())
		}
		named[key.KeyID()] = key
	}
	s.current.Store(newCatalog(named))
	return nil
}

func (s *keySet) Versions(_ context.Context, name string) ([]string, error) {
	return s.current.Load().versionsOf(name)
}

func (s *keySet) Key(_ context.Context, fullName string) (jwk.Key, error) {
	return s.current.Load().key(fullName)
}

func (s *keySet) Close() error {
	s.stop()
	return nil
}

func every(ctx context.Context, interval time.Duration, do func(context.Context)) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	var running sync.WaitGroup
	running.Go(func() {
		for {
			select {
			case <-ctx.Done():
				return
			case <-time.After(interval):
				do(ctx)
			}
		}
	})
	return func() {
		cancel()
		running.Wait()
	}
}

// readFile leaves the path out of its errors: it may be a mistyped inline key set.
func readFile(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("it is not JSON or a URL, nor a file that can be read: %w", errors.Unwrap(err))
	}
	defer file.Close()
	return readAll(file)
}

// fetch leaves the URL out of its errors: it may carry a token.
func fetch(ctx context.Context, address string, timeout time.Duration) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
	if err != nil {
		return nil, errors.New("it is not a valid URL")
	}
	client := http.Client{Timeout: timeout, CheckRedirect: func(next *http.Request, via []*http.Request) error {
		if len(via) >= 5 || (request.URL.Scheme == "https" && next.URL.Scheme != "https") {
			return errors.New("the server redirects too often, or away from https")
		}
		return nil
	}}
	response, err := client.Do(request)
	if failure, ok := errors.AsType[*url.Error](err); ok {
		return nil, failure.Err
	} else if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("the server answered %s", response.Status)
	}
	return readAll(response.Body)
}
