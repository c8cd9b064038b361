package postgres

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/berth/berth/components"
	"github.com/berth/berth/internal/filter"
	"github.com/berth/berth/internal/statequery"
	"github.com/berth/berth/internal/testenv"
)

var (
	scalars    = []string{"null", "true", "false", "0", "1", "1.0", "-2.5", "1e2", "9007199254740993", `""`, `"a"`, `"B"`, `"é"`, `"1"`, `"k1"`, `"'); --"`}
	attributes = []string{"a", "b", "a.b", "a.b.c", "id", "it's"}
)

func pick[T any](random *rand.Rand, from []T) T { return from[random.IntN(len(from))] }

func randomJSON(random *rand.Rand, depth int) string {
	if depth == 0 || depth < 3 && random.IntN(3) > 0 {
		return pick(random, append(scalars, "[1]"))
	}
	var members []string
	for range random.IntN(6) {
		members = append(members, fmt.Sprintf("%q:%s", pick(random, append(attributes, "c", "b.c")), randomJSON(random, depth-1)))
	}
	return "{" + strings.Join(members, ",") + "}"
}

func randomFilter(random *rand.Rand, depth int) filter.Expr {
	value := func() filter.Value { return filter.Value(pick(random, scalars)) }
	switch choice := random.IntN(6); {
	case depth > 0 && choice == 0:
		return filter.And(randomFilter(random, depth-1), randomFilter(random, depth-1))
	case depth > 0 && choice == 1:
		return filter.Or(randomFilter(random, depth-1), randomFilter(random, depth-1))
	case depth > 0 && choice == 2:
		return filter.Not(randomFilter(random, depth-1))
	case choice == 3:
		return filter.Compare(pick(random, attributes), filter.In, value(), value(), value())
	}
	return filter.Compare(pick(random, attributes), pick(random, []filter.Op{filter.Eq, filter.Ne, filter.Lt, filter.Lte, filter.Gt, filter.Gte}), value())
}

type searcher interface {
	components.StateStore
	components.Ranger
	Search(context.Context, components.Range, statequery.Search, int) ([]components.Entry, bool, error)
}

// allKeys runs a query to its end, in the store or by scanning. It also counts the entries that the store gave.
func allKeys(t *testing.T, s searcher, q statequery.Query, inStore bool) (keys []string, given int) {
	const base, maxBytes = "app||", 400
	span := func(after string) components.Range {
		return components.Range{Base: base, Prefix: "é", After: base + after, Separator: "||"}
	}
	pageOf := func(entries []components.Entry, more bool, err error) (page statequery.Page, _ error) {
		for _, e := range entries {
			if page.Entries, given = append(page.Entries, statequery.Entry{Key: e.Key[len(base):], Value: e.Value}), given+1; more {
				page.Next = e.Key[len(base):]
			}
		}
		return page, err
	}
	from := statequery.Source{Prefix: "é", MaxScanned: 1000, MaxBytes: maxBytes, List: func(after string, limit int) (statequery.Page, error) {
		return pageOf(s.Range(t.Context(), span(after), limit, 1<<20))
	}}
	if inStore {
		from.Search = func(asked statequery.Search) (statequery.Page, error) {
			return pageOf(s.Search(t.Context(), span(asked.After), asked, maxBytes))
		}
	}
	for more := true; more; more = q.Token != "" {
		page := must(q.Run(from))(t)
		for _, e := range page.Entries {
			keys = append(keys, e.Key)
		}
		q.Token = page.Next
	}
	return keys, given
}

func TestTheServerAnswersQueriesAsTheHostDoes(t *testing.T) {
	t.Parallel()
	server := testenv.Postgres(t)
	stores := []components.StateStore{newHost(t, server.URL()).store}
	for _, version := range []string{"v1", "v2"} {
		s := must(newPool(t).StateStore(t.Context(), specOf(server.URL(), version, components.Options{"tablePrefix": "second_"})))(t)
		check(t, s.(components.Indexer).BuildIndex(t.Context()))
		stores = append(stores, s)
	}
	want(t, "indexes in the order of bytes", server.SQL(`SELECT count(*) FROM pg_indexes WHERE indexdef LIKE '%COLLATE "C"%'`), "2")
	for seed, s := range stores {
		random := rand.New(rand.NewPCG(uint64(seed), 1))
		ops := slices.Concat(put("app||éplain", "no JSON"), put("app||f", "{}"), put("app||é||hidden", "{}"), put("app||éempty", ""))
		for i := range 40 {
			ops = append(ops, components.StateOp{Key: fmt.Sprint("app||é", pick(random, []string{"k", "K"}), i), Value: []byte(randomJSON(random, 3)), JSON: i%2 == 0})
		}
		check(t, s.Apply(t.Context(), ops))
		matched := 0
		for range 60 {
			q := statequery.Query{Filter: randomFilter(random, 3), Limit: 10 + random.IntN(40)}
			for range random.IntN(3) {
				q.Sort = append(q.Sort, pick(random, []string{"", "-"})+pick(random, attributes))
			}
			got, given := allKeys(t, s.(searcher), q, true)
			scanned, _ := allKeys(t, s.(searcher), q, false)
			if matched += len(got); !slices.Equal(got, scanned) || len(q.Sort) > 0 && given > len(got)+2 {
				t.Fatalf("store %d, %s by %v: the server gave %d entries and then %v, and a scan %v", seed, must(q.Filter.MarshalJSON())(t), q.Sort, given, got, scanned)
			}
		}
		if matched < 200 {
			t.Fatalf("only %d keys matched in all", matched)
		}

		// jsonb cannot hold this, which must not let it pass for a value without the attribute.
		check(t, s.Apply(t.Context(), put("app||éodd", `{"a":"secret","b":"\u0000"}`)))
		if got, _ := allKeys(t, s.(searcher), statequery.Query{Filter: filter.Not(filter.Compare("a", filter.Eq, `"secret"`)), Sort: []string{"b"}}, true); slices.Contains(got, "éodd") {
			t.Fatal("a value that the filter leaves out was returned")
		}
	}
}
