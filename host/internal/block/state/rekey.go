package state

import (
	"cmp"
	"context"
	"encoding/base64"
	"errors"
	"strings"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/wire/fault"
)

const (
	rekeyPage     = 500
	rekeyWriters  = 16
	rekeyAttempts = 20
)

// RekeyPage is what one call of [Store.Rekey] did.
type RekeyPage struct {
	Scanned   int `json:"scanned"`
	Rewritten int `json:"rewritten"`
	// Unreadable says, by stored key, why a value was left as it is.
	Unreadable map[string]string `json:"unreadable,omitempty"`
	// Next is the cursor to go on from, or "" at the end.
	Next string `json:"next,omitempty"`
}

// Rekey brings one page of the app's values under the primary key. The cursor
// is "" at the start. It is safe to repeat, and beside any other writes.
func (s *Store) Rekey(ctx context.Context, cursor string, encryptPlain bool) (RekeyPage, error) {
	lister, canList := s.impl.(components.KeyLister)
	switch {
	case s.encryption == nil:
		return RekeyPage{}, fault.Malformed.Errorf("state store %s has no primaryEncryptionKey", s.Name)
	case encryptPlain && s.prefix == "" && s.Type == "state.redis":
		return RekeyPage{}, fault.Malformed.Errorf("with keyPrefix none, plain values in Redis may be another program's, so they are not encrypted")
	case !canList:
		return RekeyPage{}, fault.Unsupported.Errorf("state store %s cannot list its keys", s.Name)
	}
	keys, next, err := s.listPage(ctx, lister, cursor)
	if err != nil {
		return RekeyPage{}, errGet.Wrap(err)
	}

	page := RekeyPage{Scanned: len(keys), Unreadable: map[string]string{}, Next: next}
	var mu sync.Mutex
	writers, ctx := errgroup.WithContext(ctx)
	writers.SetLimit(rekeyWriters)
	for _, key := range keys {
		writers.Go(func() error {
			rewritten, err := s.rekeyValue(ctx, key, encryptPlain)
			mu.Lock()
			defer mu.Unlock()
			if cause, ok := errors.AsType[unreadable](err); ok {
				page.Unreadable[key] = cause.Error()
				return nil
			}
			if rewritten {
				page.Rewritten++
			}
			return err
		})
	}
	return page, errSave.Wrap(writers.Wait())
}

// listPage walks the app's keys and then, if keyPrefix has put those elsewhere,
// its actors', which always start with its ID. A cursor starts with a mark for which.
func (s *Store) listPage(ctx context.Context, lister components.KeyLister, cursor string) (keys []string, next string, err error) {
	const ownKeys, actorKeys = "k", "a"
	actorPrefix := s.Owner.AppID + Separator
	actorStore, err := ActorStore(s.Owner)
	holdsActors := err == nil && actorStore.Name == s.Name
	cursor = cmp.Or(cursor, ownKeys)
	mark, prefix := cursor[:1], s.prefix
	if mark == actorKeys {
		prefix = actorPrefix
	}
	// Encoded, since a store's cursor may be any bytes.
	inner, err := base64.RawURLEncoding.DecodeString(cursor[1:])
	if err != nil || (mark != ownKeys && mark != actorKeys) {
		return nil, "", fault.Malformed.Errorf("the cursor is not one that rekey gave")
	}
	keys, next, err = lister.Keys(ctx, prefix, string(inner), rekeyPage)
	switch {
	case next != "":
		next = mark + base64.RawURLEncoding.EncodeToString([]byte(next))
	case holdsActors && !strings.HasPrefix(actorPrefix, prefix):
		next = actorKeys
	}
	return keys, next, err
}

// unreadable is a failure of one value, which need not stop the rest.
type unreadable struct{ error }

func (s *Store) rekeyValue(ctx context.Context, key string, encryptPlain bool) (rewritten bool, err error) {
	for range rekeyAttempts {
		item, err := s.impl.Get(ctx, key)
		if err != nil || !item.Found {
			return false, err
		}
		value, current, err := s.encryption.open(key, item.Value)
		switch {
		case current:
			return false, nil
		case errors.Is(err, errPlain) && encryptPlain:
			value = item.Value
		case err != nil:
			return false, unreadable{err}
		}
		// The expiry is spelt out, since a TTL of zero would take the store's default.
		op := components.StateOp{Key: key, Value: s.encryption.seal(key, value), Seen: &item, TTL: components.KeepForever}
		if !item.Expires.IsZero() {
			op.TTL = max(time.Until(item.Expires), time.Millisecond)
		}
		if err := s.impl.Apply(ctx, []components.StateOp{op}); !errors.Is(err, components.ErrConflict) {
			return err == nil, err
		}
	}
	return false, unreadable{errors.New("something keeps writing it under an old key; reload every host that uses this store")}
}
