package conformance

import (
	"testing"

	"github.com/berth/berth/components"
)

// Secrets tests a secret store that holds exactly the given secrets.
func Secrets(t *testing.T, s components.SecretStore, want map[string]components.Secret) {
	t.Helper()
	for range 2 { // what a caller does to one answer must not change the next
		all, err := s.Secrets(t.Context())
		must(t, err)
		equal(t, "all secrets", all, want)
		for name := range want {
			secret, err := s.Secret(t.Context(), name)
			must(t, err)
			equal(t, "secret "+name, secret, want[name])
			clear(secret)
			clear(all[name])
		}
	}
	_, err := s.Secret(t.Context(), "no such secret")
	wantError(t, "a missing secret", err, components.ErrNoSecret)
}
