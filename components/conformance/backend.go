package conformance

import (
	"cmp"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/berth/berth/components"
)

type (
	record   = components.Record
	recordOp = components.RecordOp
)

// place is a backend and two of its residents.
type place struct {
	components.Backend
	store
	broker broker
}

// Backend tests the backend that a store and a broker both live in.
func Backend(t *testing.T, s components.StateStore, b components.Broker) {
	backend := components.BackendOf(s)
	if backend == nil || backend != components.BackendOf(b) {
		t.Fatal("the store and the broker do not share a backend")
	}
	run(t, "backend", place{backend, s, b}, map[string]func(*testing.T, place, string){
		"a batch is all or nothing":             backendAtomic,
		"a mark stops a repeat until it lapses": backendMarks,
		"a delivery is ended only once":         backendEnds,
		"writes build on foreseen ones":         backendForesight,
		"records obey their conditions":         recordConditions,
		"a lease is judged by one clock":        recordLease,
		"records are listed in key order":       recordListing,
		"the due index follows every change":    recordDue,
	})
}

func (p place) commit(t *testing.T, ops ...recordOp) error {
	return p.Commit(t.Context(), &components.Batch{Records: ops})
}

func (p place) record(t *testing.T, table, key string) record {
	t.Helper()
	found, err := p.Record(t.Context(), table, key)
	must(t, err)
	return found
}

func (p place) marked(t *testing.T, key string) bool {
	t.Helper()
	marked, err := p.Marked(t.Context(), key)
	must(t, err)
	return marked
}

func keysOf(t *testing.T) func([]record, error) []string {
	return func(records []record, err error) (keys []string) {
		t.Helper()
		must(t, err)
		for _, r := range records {
			keys = append(keys, r.Key)
		}
		return keys
	}
}

func backendAtomic(t *testing.T, p place, ns string) {
	in, out := subscribe(t, p.broker, ns+"in", "group"), subscribe(t, p.broker, ns+"out", "group")
	publish(t, p.broker, ns+"in", "cause")
	batch := &components.Batch{
		Marks:   []components.Mark{{Key: ns, TTL: long}},
		State:   []components.StateWrite{{Store: p.store, Ops: []op{put(ns, "written")}}},
		Publish: []components.Publication{{Broker: p.broker, Topic: ns + "out", Message: components.Message{Data: []byte("effect")}}},
		Acks:    []components.Ack{{Consumer: in, ID: expect(t, in, "cause")[0].ID}},
		Records: []recordOp{{Table: ns, Record: record{Key: "job", Revision: "1"}, IfRevision: "0"}},
	}
	wantError(t, "commit", p.Commit(t.Context(), batch), components.ErrConflict)
	wantAbsent(t, p.store, ns)
	equal(t, "marked", p.marked(t, ns), false)
	expectNothing(t, out)
	must(t, in.Close())
	in = subscribe(t, p.broker, ns+"in", "group")

	batch.Acks = []components.Ack{{Consumer: in, ID: expect(t, in, "cause")[0].ID}}
	batch.Records[0].IfRevision = ""
	must(t, p.Commit(t.Context(), batch))
	wantValue(t, p.store, ns, "written")
	equal(t, "marked", p.marked(t, ns), true)
	equal(t, "revision", p.record(t, ns, "job").Revision, "1")
	expect(t, out, "effect")
	must(t, in.Close())
	expectNothing(t, subscribe(t, p.broker, ns+"in", "group"))
}

func backendEnds(t *testing.T, p place, ns string) {
	in := subscribe(t, p.broker, ns, "group")
	publish(t, p.broker, ns, "cause")
	ends := components.Ack{Consumer: in, ID: expect(t, in, "cause")[0].ID}
	write := func(value string) error {
		return p.Commit(t.Context(), &components.Batch{State: []components.StateWrite{{Store: p.store, Ops: []op{put(ns+"key", value)}}}, Ends: ends})
	}
	must(t, write("first"))
	err := write("second")
	wantError(t, "a second end", err, components.ErrAcknowledged)
	equal(t, "its fate", components.FateOf(err), components.Refused)
	wantValue(t, p.store, ns+"key", "first")
	must(t, in.Close())
	expectNothing(t, subscribe(t, p.broker, ns, "group"))
}

func backendForesight(t *testing.T, p place, ns string) {
	foreseer, in := optional[components.Foreseer](t, p.store), subscribe(t, p.broker, ns, "group")
	publish(t, p.broker, ns, "a", "b", "c")
	var ends []components.Ack
	for _, d := range expect(t, in, "a", "b", "c") {
		ends = append(ends, components.Ack{Consumer: in, ID: d.ID})
	}
	key := ns + "key"
	ops, item := []op{put(key, "1"), remove(key), put(key, "2"), put(key, "3")}, get(t, p.store, key)
	for i := range ops {
		var known bool
		ops[i].Seen = new(item)
		if item, known = foreseer.Foresee(&ops[i]); !known {
			t.Skip("the store cannot tell")
		}
	}
	commit := func(ops []op, ends ...components.Ack) error {
		return p.Commit(t.Context(), &components.Batch{State: []components.StateWrite{{Store: p.store, Ops: ops}}, Ends: ends[0], AlsoEnds: ends[1:]})
	}
	must(t, in.Ack(t.Context(), ends[2].ID))
	wantError(t, "one of the deliveries is over", commit(ops, ends...), components.ErrAcknowledged)
	wantError(t, "a write is left out", commit([]op{ops[0], ops[3]}, ends[:2]...), components.ErrConflict)
	wantAbsent(t, p.store, key)
	must(t, commit(ops, ends[:2]...))
	equal(t, "item", get(t, p.store, key), item)
	must(t, in.Close())
	expectNothing(t, subscribe(t, p.broker, ns, "group"))
}

func backendMarks(t *testing.T, p place, ns string) {
	batch := &components.Batch{
		Marks: []components.Mark{{Key: ns + "long", TTL: long}},
		State: []components.StateWrite{{Store: p.store, Ops: []op{{Key: ns, FirstWrite: true}}}},
	}
	must(t, p.Commit(t.Context(), batch))
	wantError(t, "a repeat that also conflicts", p.Commit(t.Context(), batch), components.ErrDuplicate)

	batch = &components.Batch{Marks: []components.Mark{{Key: ns + "brief", TTL: brief}}}
	must(t, p.Commit(t.Context(), batch))
	eventually(t, "the mark lapses", func() bool { return !p.marked(t, ns+"brief") })
	must(t, p.Commit(t.Context(), batch))
	must(t, p.Commit(t.Context(), &components.Batch{}))
}

func recordConditions(t *testing.T, p place, table string) {
	first := record{Key: awkward, Value: []byte(awkward), Revision: "1:" + awkward, Due: time.UnixMilli(1234)}
	second := record{Key: awkward, Value: []byte("second"), Revision: "2"}
	equal(t, "a missing record", p.record(t, table, awkward), record{})
	must(t, p.commit(t, recordOp{Table: table, Record: first, IfAbsent: true}))
	wantError(t, "IfAbsent", p.commit(t, recordOp{Table: table, Record: second, IfAbsent: true}), components.ErrConflict)
	wantError(t, "IfRevision", p.commit(t, recordOp{Table: table, Record: second, IfRevision: "1"}), components.ErrConflict)
	equal(t, "record", p.record(t, table, awkward), first)
	equal(t, "record in another table", p.record(t, table+"2", awkward), record{})
	must(t, p.commit(t,
		recordOp{Table: table, Record: second, IfRevision: first.Revision},
		recordOp{Kind: components.Check, Table: table, Record: first, IfRevision: second.Revision},
	))
	equal(t, "record", p.record(t, table, awkward), second)
	must(t, p.commit(t, recordOp{Kind: components.Delete, Table: table, Record: second, IfRevision: second.Revision}))
	equal(t, "a deleted record", p.record(t, table, awkward), record{})
}

func recordLease(t *testing.T, p place, table string) {
	held := recordOp{Kind: components.Check, Table: table, Record: record{Key: "lease"}, IfNotDue: true}
	wantError(t, "no lease", p.commit(t, held), components.ErrConflict)
	now, err := p.Now(t.Context())
	must(t, err)
	must(t, p.commit(t, recordOp{Table: table, Record: record{Key: "lease", Revision: "1", Due: now.Add(long)}}))
	must(t, p.commit(t, held))
	must(t, p.commit(t, recordOp{Table: table, Record: record{Key: "lease", Revision: "2", Due: now}}))
	wantError(t, "a lease that has ended", p.commit(t, held), components.ErrConflict)
}

func recordListing(t *testing.T, p place, table string) {
	for _, key := range []string{"b\xff\xff", "b2", "a", "b", "c", "b1", "B", "b\xff"} {
		must(t, p.commit(t, recordOp{Table: table, Record: record{Key: key, Revision: "1"}}))
	}
	must(t, p.commit(t, recordOp{Kind: components.Delete, Table: table, Record: record{Key: "b1"}}))
	for _, c := range []struct {
		prefix, after string
		limit         int
		want          []string
	}{
		{"", "", 3, []string{"B", "a", "b"}},
		{"b", "", 9, []string{"b", "b2", "b\xff", "b\xff\xff"}},
		{"b", "b", 1, []string{"b2"}},
		{"b", "a", 1, []string{"b"}},
		{"b\xff", "", 9, []string{"b\xff", "b\xff\xff"}},
		{"b", "c", 9, nil},
	} {
		equal(t, fmt.Sprintf("prefix %q after %q", c.prefix, c.after), keysOf(t)(p.Records(t.Context(), table, c.prefix, c.after, c.limit)), c.want)
	}
}

// recordDue compares the index with a model through seeded random changes.
func recordDue(t *testing.T, p place, table string) {
	random, model := rand.New(rand.NewPCG(1, 2)), map[string]int64{}
	for round := range 60 {
		var ops []recordOp
		for range 100 {
			change := recordOp{Table: table, Record: record{Key: strconv.Itoa(random.IntN(5000)), Revision: strconv.Itoa(round)}}
			delete(model, change.Key)
			if choice := random.IntN(8); choice == 0 {
				change.Kind = components.Delete
			} else if choice > 1 {
				model[change.Key] = 1 + random.Int64N(1000)
				change.Due = time.UnixMilli(model[change.Key])
			}
			ops = append(ops, change)
		}
		must(t, p.commit(t, ops...))

		until, limit := random.Int64N(1100), 1+random.IntN(3000)
		var want []string
		for _, key := range slices.SortedFunc(maps.Keys(model), func(a, b string) int {
			return cmp.Or(cmp.Compare(model[a], model[b]), cmp.Compare(a, b))
		}) {
			if model[key] <= until && len(want) < limit {
				want = append(want, key)
			}
		}
		equal(t, "due records", keysOf(t)(p.Due(t.Context(), table, time.UnixMilli(until), limit)), want)
	}
}
