package keys

import (
	"context"
	"encoding/hex"
	"strings"
	"sync/atomic"
	"time"

	"github.com/lestrrat-go/jwx/v2/jwk"

	"github.com/berth/berth/components"
)

// secretsFresh is how long a listing of the secret store is used.
const secretsFresh = time.Second

type secrets struct {
	list   func(context.Context) (map[string]components.Secret, error)
	latest atomic.Pointer[listing]
	parser
}

type listing struct {
	*catalog[string]
	taken time.Time
}

// FromSecrets returns crypto.builtin, whose keys are the secrets that list
// returns. The versions of a key are the values of one secret, or secrets
// called name/version or name:version.
func FromSecrets(list func(context.Context) (map[string]components.Secret, error)) Store {
	return &secrets{list: list, parser: newParser()}
}

// catalogWith lists the secrets again if the last listing is old or lacks the name.
func (s *secrets) catalogWith(ctx context.Context, name string) (*catalog[string], error) {
	if last := s.latest.Load(); last != nil && time.Since(last.taken) < secretsFresh && last.versions[name] != nil {
		return last.catalog, nil
	}
	taken := time.Now()
	all, err := s.list(ctx)
	if err != nil {
		return nil, err
	}
	named := make(map[string]string, len(all))
	for secretName, secret := range all {
		for valueName, value := range secret {
			switch colon := strings.LastIndexByte(secretName, ':'); {
			case valueName != secretName:
				named[secretName+"/"+valueName] = value
			case colon > 0 && version.MatchString(secretName[colon+1:]):
				named[secretName[:colon]+"/"+secretName[colon+1:]] = value
			default:
				named[secretName] = value
			}
		}
	}
	fresh := &listing{newCatalog(named), taken}
	s.latest.Store(fresh)
	return fresh.catalog, nil
}

func (s *secrets) Versions(ctx context.Context, name string) ([]string, error) {
	known, err := s.catalogWith(ctx, name)
	if err != nil {
		return nil, err
	}
	return known.versionsOf(name)
}

func (s *secrets) Key(ctx context.Context, fullName string) (jwk.Key, error) {
	known, err := s.catalogWith(ctx, fullName)
	if err != nil {
		return nil, err
	}
	value, err := known.key(fullName)
	if err != nil {
		return nil, err
	}
	// Here hex of any length is hex, as it is for the keys of encrypted state.
	if key, err := hex.DecodeString(strings.TrimSpace(value)); err == nil && len(key) > 0 {
		return jwk.FromRaw(key)
	}
	return s.parse([]byte(value))
}

func (s *secrets) Close() error { return nil }
