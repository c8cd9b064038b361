package berthtest

import (
	"strconv"
	"strings"

	"github.com/berth/berth/abi"
	berth "github.com/berth/berth/guests/go"
)

// State returns a committed value.
func (h *Host) State(store berth.Store, key string) (value string, found bool) {
	item := h.state[abi.StateKey{Store: string(store), Key: key}]
	return string(item.Value), item.Found
}

// SetState stores a value for handlers to find.
func (h *Host) SetState(store berth.Store, key, value string) {
	h.store(abi.StateKey{Store: string(store), Key: key}, abi.StateItem{Found: true, Value: []byte(value)})
}

func (h *Host) store(key abi.StateKey, item abi.StateItem) {
	if item.Found {
		item.ETag = strconv.FormatInt(h.next(), 10)
	}
	h.state[key] = item
}

// read returns a value as the running handler sees it.
func (h *Host) read(key abi.StateKey) abi.StateItem {
	if item, written := h.written[h.owner.place(key)]; written {
		return item
	}
	return h.state[h.owner.place(key)]
}

func checkKey(key string) *abi.Error {
	if key == "" || strings.Contains(key, "||") {
		return failure(abi.CodeInvalid, "key %q is empty or contains ||", key)
	}
	return nil
}

func init() {
	provide(abi.OpStateGet, func(h *Host, key *abi.StateKey) (abi.Frame, *abi.Error) {
		return new(h.read(*key)), checkKey(key.Key)
	})
	provide(abi.OpStateWrite, func(h *Host, write *abi.StateWrite) (abi.Frame, *abi.Error) {
		if err := checkKey(write.Key); err != nil {
			return nil, err
		}
		key, item := h.owner.place(abi.StateKey{Store: write.Store, Key: write.Key}), abi.StateItem{Found: !write.Delete, Value: write.Value}
		h.written[key] = item
		h.onCommit(func() { h.store(key, item) })
		return nil, nil
	})
}
