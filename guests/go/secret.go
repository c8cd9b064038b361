package berth

import (
	"github.com/berth/berth/abi"
	"github.com/berth/berth/guests/go/internal/link"
)

// Secret reads a secret that the app has been granted. A secret with a single
// value holds it under its own name.
func Secret(store, name string) (map[string]string, error) {
	var secret abi.Secret
	err := link.Call(abi.OpSecret, &abi.SecretName{Store: store, Name: name}, &secret)
	return toMap(secret.Values), err
}
