package berth

import (
	"encoding/json"
	"fmt"
	"time"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/guests/go/internal/link"
)

// Store is a state store, by its component name.
//
//	const store = berth.Store("statestore")
type Store string

// Item is a stored value.
type Item struct {
	Found bool
	Value []byte
	// ETag is the one that the HTTP API shows. Handlers need none for their own
	// safety: the host checks every key that they read.
	ETag string
}

// Get reads a key. It sees this handler's own writes.
func (s Store) Get(key string) (Item, error) {
	var item abi.StateItem
	err := link.Call(abi.OpStateGet, &abi.StateKey{Store: string(s), Key: key}, &item)
	return Item(item), err
}

// GetJSON reads a key into v, which it leaves alone if the key is absent.
func (s Store) GetJSON(key string, v any) (found bool, err error) {
	item, err := s.Get(key)
	if err != nil || !item.Found {
		return false, err
	}
	if err := json.Unmarshal(item.Value, v); err != nil {
		return true, fmt.Errorf("key %q: %w", key, err)
	}
	return true, nil
}

// Set writes a key, leaving any expiry as it is.
func (s Store) Set(key string, value []byte) error {
	return link.Call(abi.OpStateWrite, &abi.StateWrite{Store: string(s), Key: key, Value: value}, nil)
}

// SetJSON writes v as JSON.
func (s Store) SetJSON(key string, v any) error {
	value, err := json.Marshal(v)
	if err != nil {
		return err
	}
	return s.Set(key, value)
}

// SetTTL writes a key that expires after ttl, rounded up to a second.
// With a ttl of zero or less, it never expires.
func (s Store) SetTTL(key string, value []byte, ttl time.Duration) error {
	write := abi.StateWrite{Store: string(s), Key: key, Value: value, TTLSeconds: -1}
	if ttl > 0 {
		write.TTLSeconds = wholeSeconds(ttl)
	}
	return link.Call(abi.OpStateWrite, &write, nil)
}

// Delete removes a key.
func (s Store) Delete(key string) error {
	return link.Call(abi.OpStateWrite, &abi.StateWrite{Store: string(s), Key: key, Delete: true}, nil)
}

func wholeSeconds(d time.Duration) int64 { return int64((d-1)/time.Second) + 1 }
