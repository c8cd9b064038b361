package components

import (
	"context"
	"errors"
)

// SecretStore reads secrets. Its errors never quote a secret's value.
type SecretStore interface {
	Component
	// Secret returns the named secret, or [ErrNoSecret].
	Secret(ctx context.Context, name string) (Secret, error)
	// Secrets returns every secret by name.
	Secrets(ctx context.Context) (map[string]Secret, error)
}

// Secret holds one or more values. A secret with one value keeps it under its own name.
type Secret map[string]string

// ErrNoSecret means that the store has no secret of that name.
var ErrNoSecret = errors.New("secret not found")
