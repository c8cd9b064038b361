// Package local holds the secret stores that need no server: Dapr's
// secretstores.local.file and secretstores.local.env.
package local

import (
	"context"
	"maps"
	"strings"

	"github.com/berth/berth/components"
)

// secrets is a store whose content is fixed.
type secrets struct {
	byName map[string]components.Secret
	// anyCase is for Windows variables, which hold one value each.
	anyCase bool
}

func (s *secrets) sameName(a, b string) bool { return a == b || s.anyCase && strings.EqualFold(a, b) }

func (s *secrets) Secret(_ context.Context, name string) (components.Secret, error) {
	if secret, ok := s.byName[name]; ok {
		return maps.Clone(secret), nil
	}
	if s.anyCase {
		for stored, secret := range s.byName {
			if s.sameName(stored, name) {
				return components.Secret{name: secret[stored]}, nil
			}
		}
	}
	return nil, components.ErrNoSecret
}

func (s *secrets) Secrets(context.Context) (map[string]components.Secret, error) {
	all := make(map[string]components.Secret, len(s.byName))
	for name, secret := range s.byName {
		all[name] = maps.Clone(secret)
	}
	return all, nil
}

func (s *secrets) Close() error { return nil }
