package conformance

import (
	"errors"
	"math"
	"testing"

	"github.com/berth/berth/components"
)

// listRange builds the store's index if it asks for that.
func listRange(t *testing.T, s components.StateStore, r components.Range, limit, maxBytes int) (keys []string, more bool) {
	t.Helper()
	ranger := optional[components.Ranger](t, s)
	entries, more, err := ranger.Range(t.Context(), r, limit, maxBytes)
	if errors.Is(err, components.ErrUnindexed) {
		must(t, s.(components.Indexer).BuildIndex(t.Context()))
		entries, more, err = ranger.Range(t.Context(), r, limit, maxBytes)
	}
	must(t, err)
	for _, entry := range entries {
		item, err := s.Get(t.Context(), entry.Key)
		must(t, err)
		equal(t, "a listed value and its ETag", [2]string{string(entry.Value), entry.ETag}, [2]string{string(item.Value), item.ETag})
		keys = append(keys, entry.Key[len(r.Base):])
	}
	return keys, more
}

func stateRanges(t *testing.T, s components.StateStore, ns string) {
	optional[components.Ranger](t, s)
	ops := []op{{Key: ns + "brief", TTL: brief}}
	last := "b\xff"
	if components.FateOf(apply(t, s, put(ns+last, ""))) == components.Refused {
		last = "b\U0010ffff" // the store's keys are text
	}
	for _, key := range []string{last, "a", "b", "b|", "b||hidden", "b||", "b}", "B", "c||1", "c||2", "gone"} {
		ops = append(ops, put(ns+key, "four"))
	}
	must(t, s.Apply(t.Context(), ops))
	all := components.Range{Base: ns, Separator: "||"}
	listRange(t, s, all, 1, math.MaxInt32)
	must(t, s.Apply(t.Context(), []op{{Kind: components.Delete, Key: ns + "gone"}, put(ns+"d", "four")}))
	eventually(t, "a key expires", func() bool {
		item, err := s.Get(t.Context(), ns+"brief")
		return err == nil && !item.Found
	})

	for _, c := range []struct {
		prefix, after   string
		limit, maxBytes int
		want            []string
		more            bool
	}{
		{"", "", 99, 99, []string{"B", "a", "b", "b|", "b}", last, "d"}, false},
		{"", "", 2, 99, []string{"B", "a"}, true},
		{"", "", 99, 5, []string{"B", "a"}, true},
		{"b", "", 4, 99, []string{"b", "b|", "b}", last}, false},
		{"b|", "", 99, 99, []string{"b|"}, false},
		{"b", ns + "b|", 1, 99, []string{"b}"}, true},
		{"b", ns + "z", 99, 99, nil, false},
		{"c", "", 99, 99, nil, false},
	} {
		r := all
		r.Prefix, r.After = c.prefix, c.after
		keys, more := listRange(t, s, r, c.limit, c.maxBytes)
		equal(t, "keys with prefix "+c.prefix, keys, c.want)
		equal(t, "more", more, c.more)
	}
}

func stateListingConditions(t *testing.T, s components.StateStore, ns string) {
	must(t, s.Apply(t.Context(), []op{put(ns+"b", ""), put(ns+"d", "")}))
	r := components.Range{Base: ns, Separator: "||"}
	listRange(t, s, r, 1, 1)
	check := func(through string, with []op, keys ...string) error {
		for i := range keys {
			keys[i] = ns + keys[i]
		}
		return s.Apply(t.Context(), append(with, op{Kind: components.Check, Key: ns, Listed: &components.Listing{Range: r, Through: through, Keys: keys}}))
	}
	must(t, check("", []op{put(ns+"e", ""), put(ns+"c||hidden", "")}, "b", "d"))
	wantError(t, "a key that appeared at the end", check("", []op{put(ns+"x", "")}, "b", "d"), components.ErrConflict)
	wantAbsent(t, s, ns+"x")
	must(t, check(ns+"d", []op{put(ns+"a", "")}, "b", "d"))
	wantError(t, "a key that appeared within", check(ns+"d", nil, "b", "d"), components.ErrConflict)
	must(t, check(ns+"d", []op{{Kind: components.Delete, Key: ns + "d"}}, "a", "b", "d"))
	wantError(t, "a key that left", check(ns+"d", nil, "a", "b", "d"), components.ErrConflict)
}
