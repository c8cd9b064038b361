package conformance

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/berth/berth/components"
)

type (
	op    = components.StateOp
	store = components.StateStore
)

// State tests a state store that has no default TTL.
func State(t *testing.T, s components.StateStore) {
	run(t, "state", s, map[string]func(*testing.T, store, string){
		"values come back as they went in":       stateRoundTrip,
		"a stale ETag changes nothing":           stateETags,
		"only one first write wins":              stateFirstWrite,
		"a transaction is all or nothing":        stateAtomic,
		"a condition sees the changes before it": stateInOrder,
		"Seen catches every change":              stateSeen,
		"a TTL is set, kept and removed":         stateTTL,
		"a caller that hangs up leaves no half":  stateHangUp,
		"concurrent increments all count":        stateIncrements,
		"keys are listed by prefix":              stateKeys,
		"a range is listed in order":             stateRanges,
		"a listing is a condition":               stateListingConditions,
		"Peek agrees with Get":                   statePeek,
	})
}

func put(key, value string) op { return op{Key: key, Value: []byte(value)} }
func remove(key string) op     { return op{Kind: components.Delete, Key: key} }

func apply(t *testing.T, s store, ops ...op) error { return s.Apply(t.Context(), ops) }

func get(t *testing.T, s store, key string) components.Item {
	t.Helper()
	item, err := s.Get(t.Context(), key)
	must(t, err)
	return item
}

func wantValue(t *testing.T, s store, key, want string) {
	t.Helper()
	if item := get(t, s, key); !item.Found || string(item.Value) != want {
		t.Fatalf("%s: got %.80q (found: %v), want %.80q", key, item.Value, item.Found, want)
	}
}

func wantAbsent(t *testing.T, s store, key string) {
	t.Helper()
	equal(t, key, get(t, s, key), components.Item{})
}

func stateRoundTrip(t *testing.T, s store, key string) {
	key += "app||ünï code/*"
	wantAbsent(t, s, key)
	for _, value := range []string{"plain", "", awkward, strings.Repeat("large ", 200_000)} {
		must(t, apply(t, s, put(key, value)))
		wantValue(t, s, key, value)
	}
	must(t, apply(t, s, remove(key)))
	wantAbsent(t, s, key)
	must(t, apply(t, s, remove(key)))
	must(t, apply(t, s))
}

func stateETags(t *testing.T, s store, key string) {
	must(t, apply(t, s, put(key, "1")))
	stale := get(t, s, key).ETag
	must(t, apply(t, s, op{Key: key, Value: []byte("2"), ETag: stale}))
	for _, kind := range []components.OpKind{components.Put, components.Delete, components.Check} {
		wantError(t, "stale ETag", apply(t, s, op{Kind: kind, Key: key, ETag: stale}), components.ErrConflict)
	}
	err := apply(t, s, op{Key: key, ETag: "not an ETag"})
	if !errors.Is(err, components.ErrInvalidETag) {
		wantError(t, "nonsense ETag", err, components.ErrConflict)
	}
	wantValue(t, s, key, "2")
	current := get(t, s, key).ETag
	must(t, apply(t, s, op{Kind: components.Check, Key: key, ETag: current}))
	must(t, apply(t, s, op{Kind: components.Delete, Key: key, ETag: current}))
	wantError(t, "ETag of a deleted key", apply(t, s, op{Key: key, ETag: current}), components.ErrConflict)
}

func stateFirstWrite(t *testing.T, s store, key string) {
	must(t, apply(t, s, op{Key: key, Value: []byte("first"), FirstWrite: true}))
	wantError(t, "second write", apply(t, s, op{Key: key, FirstWrite: true}), components.ErrConflict)
	wantValue(t, s, key, "first")
	must(t, apply(t, s, op{Key: key, Value: []byte("next"), FirstWrite: true, ETag: get(t, s, key).ETag}))
	wantValue(t, s, key, "next")
}

func stateAtomic(t *testing.T, s store, ns string) {
	must(t, apply(t, s, put(ns+"a", "old"), put(ns+"b", "old"), put(ns+"taken", "old")))
	changes := []op{put(ns+"a", "new"), remove(ns + "b"), put(ns+"c", "new")}
	wantError(t, "transaction", apply(t, s, append(changes, op{Key: ns + "taken", FirstWrite: true})...), components.ErrConflict)
	wantValue(t, s, ns+"a", "old")
	wantValue(t, s, ns+"b", "old")
	wantAbsent(t, s, ns+"c")
	must(t, apply(t, s, changes...))
	wantValue(t, s, ns+"a", "new")
	wantAbsent(t, s, ns+"b")
	wantValue(t, s, ns+"c", "new")
}

func stateInOrder(t *testing.T, s store, key string) {
	wantError(t, "first write after a put", apply(t, s, put(key, "1"), op{Key: key, FirstWrite: true}), components.ErrConflict)
	must(t, apply(t, s, put(key, "1"), remove(key), op{Key: key, Value: []byte("2"), FirstWrite: true}, put(key, "3")))
	wantValue(t, s, key, "3")
}

func stateSeen(t *testing.T, s store, key string) {
	check := func(seen components.Item) error {
		return apply(t, s, op{Kind: components.Check, Key: key, Seen: &seen})
	}
	absent := get(t, s, key)
	must(t, check(absent))
	must(t, apply(t, s, put(key, "1")))
	wantError(t, "created since", check(absent), components.ErrConflict)
	first := get(t, s, key)
	must(t, check(first))
	must(t, apply(t, s, remove(key)))
	wantError(t, "deleted since", check(first), components.ErrConflict)
	must(t, apply(t, s, put(key, "other")))
	wantError(t, "deleted and created since", check(first), components.ErrConflict)
}

func stateTTL(t *testing.T, s store, key string) {
	must(t, apply(t, s, op{Key: key, TTL: long}))
	must(t, apply(t, s, put(key, "keeps its expiry")))
	if left := time.Until(get(t, s, key).Expires); left < long-patience || left > long+time.Second {
		t.Fatalf("the key expires in %v, want about %v", left, long)
	}
	must(t, apply(t, s, op{Key: key, TTL: components.KeepForever}))
	equal(t, "expiry after KeepForever", get(t, s, key).Expires, time.Time{})

	must(t, apply(t, s, op{Key: key, TTL: brief}))
	eventually(t, "the key expires", func() bool { return !get(t, s, key).Found })
	must(t, apply(t, s, op{Key: key, Value: []byte("again"), FirstWrite: true}))
	equal(t, "expiry of a key made again", get(t, s, key).Expires, time.Time{})
}

func stateHangUp(t *testing.T, s store, ns string) {
	const tries = 50
	for i := range tries {
		ctx, cancel := context.WithTimeout(t.Context(), time.Duration(i*i)*time.Microsecond)
		_ = s.Apply(ctx, []op{{Key: ns + strconv.Itoa(i), TTL: long}}) // either outcome is allowed
		cancel()
	}
	for i := range tries {
		if item := get(t, s, ns+strconv.Itoa(i)); item.Found && item.Expires.IsZero() {
			t.Fatal("a value was saved without its expiry")
		}
	}
}

func stateIncrements(t *testing.T, s store, key string) {
	const writers, each = 8, 10
	var group errgroup.Group
	for range writers {
		group.Go(func() error {
			for done := 0; done < each; {
				item, err := s.Get(t.Context(), key)
				if err != nil {
					return err
				}
				n, _ := strconv.Atoi(string(item.Value))
				if err := apply(t, s, op{Key: key, Value: []byte(strconv.Itoa(n + 1)), Seen: &item}); err == nil {
					done++
				} else if !errors.Is(err, components.ErrConflict) {
					return err
				}
			}
			return nil
		})
	}
	must(t, group.Wait())
	wantValue(t, s, key, strconv.Itoa(writers*each))
}

func stateKeys(t *testing.T, s store, ns string) {
	lister := optional[components.KeyLister](t, s)
	prefix, ops := ns+"[a]*", []op{put(ns+"a-unlisted", "")}
	var want, got []string
	for i := range 250 {
		want = append(want, fmt.Sprintf("%s%03d", prefix, i))
		ops = append(ops, put(want[i], ""))
	}
	must(t, apply(t, s, ops...))
	for cursor, more := "", true; more; more = cursor != "" {
		keys, next, err := lister.Keys(t.Context(), prefix, cursor, 40)
		must(t, err)
		got, cursor = append(got, keys...), next
	}
	slices.Sort(got)
	equal(t, "keys", slices.Compact(got), want)
}

func statePeek(t *testing.T, s store, key string) {
	peeker := optional[components.Peeker](t, s)
	must(t, apply(t, s, put(key, "value")))
	peeked, err := peeker.Peek(t.Context(), key)
	must(t, err)
	equal(t, "peeked", peeked, get(t, s, key))
}
