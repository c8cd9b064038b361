package berthtest

import "github.com/berth/berth/abi"

// SetSecret stores a secret and grants it to the guest.
func (h *Host) SetSecret(store, name, value string) {
	h.secrets[abi.SecretName{Store: store, Name: name}] = value
}

func init() {
	provide(abi.OpSecret, func(h *Host, name *abi.SecretName) (abi.Frame, *abi.Error) {
		value, ok := h.secrets[*name]
		if !ok {
			return nil, failure(abi.CodeDenied, "secret %s/%s is not granted: add it with SetSecret", name.Store, name.Name)
		}
		return &abi.Secret{Values: []abi.Pair{{Name: name.Name, Value: value}}}, nil
	})
}
