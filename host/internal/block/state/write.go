package state

import (
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/wire/fault"
)

// Write is a change to one key, in the terms of Dapr's API.
type Write struct {
	Key   string
	Value []byte
	// JSON says that Value came as a JSON document, and not as bytes.
	JSON   bool
	Delete bool
	ETag   string
	// Concurrency is "first-write", "last-write" or empty.
	Concurrency string
	// Consistency is "strong", "eventual" or empty. Every read here is strong. A strong write waits for replicas.
	Consistency string
	Metadata    map[string]string

	// staged is set for a handler's.
	staged bool
}

// op checks a write and puts it in the store's terms.
func (s *Store) op(w Write) (op components.StateOp, err error) {
	if op.Key, err = s.storedKey(w.Key); err != nil {
		return op, err
	}
	if err := CheckConsistency(w.Consistency); err != nil {
		return op, err
	}
	op.Strong = w.Consistency == "strong"
	if _, pluggable := s.impl.(components.Featured); pluggable {
		op.Metadata = w.Metadata
	}
	switch w.Concurrency {
	case "":
		op.ETag = w.ETag
	case "first-write":
		op.ETag, op.FirstWrite = w.ETag, w.ETag == "" && !w.Delete
	case "last-write":
	default:
		return op, fault.Malformed.Errorf("concurrency %q is neither first-write nor last-write", w.Concurrency)
	}
	if w.Delete {
		op.Kind = components.Delete
		return op, nil
	}
	op.Value = s.encryption.seal(op.Key, w.Value)
	op.JSON = w.JSON && len(op.Value) == len(w.Value) // unless it is now encrypted
	if op.TTL, err = parseTTL(w.Metadata["ttlInSeconds"]); op.TTL == 0 && !w.staged && s.saveRemovesExpiry() {
		op.TTL = components.KeepForever
	}
	return op, err
}

// saveRemovesExpiry reports whether, in Dapr's store of this type, a save that gives no TTL makes its key last.
func (s *Store) saveRemovesExpiry() bool {
	return strings.HasPrefix(s.Type, "state.postgres") && s.Options.Get("ttlInSeconds") == ""
}

func (s *Store) ops(writes []Write) ([]components.StateOp, error) {
	if err := checkBatch(len(writes)); err != nil {
		return nil, err
	}
	ops := make([]components.StateOp, len(writes))
	for i, w := range writes {
		var err error
		if ops[i], err = s.op(w); err != nil {
			return nil, err
		}
	}
	return ops, nil
}

func checkBatch(keys int) error {
	if keys > MaxBatch {
		return fault.TooLarge.Errorf("%d keys are over the limit of %d in one call", keys, MaxBatch)
	}
	return nil
}

// CheckConsistency refuses a consistency that Dapr does not define.
func CheckConsistency(consistency string) error {
	if consistency != "" && consistency != "strong" && consistency != "eventual" {
		return fault.Malformed.Errorf("consistency %q is neither strong nor eventual", consistency)
	}
	return nil
}

func parseTTL(text string) (time.Duration, error) {
	if text == "" {
		return 0, nil
	}
	seconds, err := strconv.ParseInt(text, 10, 64)
	switch {
	case err != nil || seconds < -1 || seconds > math.MaxInt32:
		return 0, fault.Malformed.Errorf("ttlInSeconds %q must be a whole number from -1 (never) to %d", text, math.MaxInt32)
	case seconds <= 0:
		return components.KeepForever, nil
	}
	return time.Duration(seconds) * time.Second, nil
}
