package embedded

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/berth/berth/components"
	"github.com/berth/berth/components/conformance"
)

// fixture is an open store with one component of each kind.
type fixture struct {
	t      testing.TB
	db     *DB
	store  components.StateStore
	broker components.Broker
	locks  components.LockStore
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newFixture(t testing.TB, db *DB, options components.Options) fixture {
	t.Cleanup(func() { db.Close() })
	spec := components.Spec{Name: "main", Options: options}
	return fixture{t, db, must(db.StateStore(spec)), must(db.Broker(spec)), must(db.LockStore(spec))}
}

func onDisk(t testing.TB, dir string) fixture { return newFixture(t, must(Open(dir, nil)), nil) }

func on(t testing.TB, fs vfs.FS, options components.Options) fixture {
	return newFixture(t, must(open(fs, "data", 0, nil)), options)
}

func (f fixture) put(key, value string) error {
	return f.store.Apply(f.t.Context(), []components.StateOp{{Key: key, Value: []byte(value)}})
}

func (f fixture) get(key string) components.Item { return must(f.store.Get(f.t.Context(), key)) }

func (f fixture) publish(bodies ...string) error {
	var messages []components.Message
	for _, body := range bodies {
		messages = append(messages, components.Message{Data: []byte(body)})
	}
	return f.broker.Publish(f.t.Context(), "topic", messages)
}

func (f fixture) subscribe(group string) components.Consumer {
	return must(f.broker.Subscribe(f.t.Context(), components.Subscription{Topic: "topic", Group: group}))
}

// drain returns all that the consumer can receive, which must be something.
func (f fixture) drain(c components.Consumer) []components.Delivery {
	return must(c.Receive(f.t.Context(), 1<<20))
}

func (f fixture) kept() []components.Delivery {
	return must(f.broker.(components.Inspector).Read(f.t.Context(), "topic", "", 1000))
}

func wantBodies(t *testing.T, deliveries []components.Delivery, want string) {
	t.Helper()
	var got []string
	for _, delivery := range deliveries {
		got = append(got, string(delivery.Data))
	}
	if strings.Join(got, " ") != want {
		t.Fatalf("got messages %q, want %q", got, want)
	}
}

func TestConformance(t *testing.T) {
	f := onDisk(t, t.TempDir())
	conformance.State(t, f.store)
	conformance.Broker(t, f.broker)
	conformance.Lock(t, f.locks)
	conformance.Backend(t, f.store, f.broker)
}

func TestComponentsAreKeptApartByName(t *testing.T) {
	f := on(t, vfs.NewMem(), nil)
	check(t, f.put("x-key", "value"))
	for name, want := range map[string]bool{"main": true, "other": false, "mainx-": false} {
		store := must(f.db.StateStore(components.Spec{Name: name}))
		if got := must(store.Get(t.Context(), "x-key")).Found || must(store.Get(t.Context(), "key")).Found; got != want {
			t.Errorf("store %s: found is %v", name, got)
		}
	}
	elsewhere := on(t, vfs.NewMem(), nil)
	err := f.db.Commit(t.Context(), &components.Batch{State: []components.StateWrite{{Store: elsewhere.store}}})
	if !errors.Is(err, errForeign) {
		t.Errorf("a batch for another store: got %v", err)
	}
}

func TestRestartKeepsPlacesAndNeverReusesNumbers(t *testing.T) {
	fs := vfs.NewMem()
	f := on(t, fs, nil)
	consumer := f.subscribe("group")
	check(t, f.publish("a", "b", "c", "d", "e"))
	deliveries := must(consumer.Receive(t.Context(), 4))
	check(t, consumer.Ack(t.Context(), deliveries[3].ID, deliveries[1].ID))
	check(t, consumer.Release(t.Context(), deliveries[0].ID, time.Hour))
	removed := f.kept()[4].ID
	check(t, f.broker.(components.Inspector).Remove(t.Context(), "topic", removed))
	check(t, f.put("key", "value"))
	etag := f.get("key").ETag
	token, _, err := f.locks.TryLock(t.Context(), "first", "ann", time.Hour)
	check(t, errors.Join(err, f.db.Close()))
	if err := f.put("key", "late"); !errors.Is(err, errClosed) {
		t.Fatalf("a write after Close: got %v", err)
	}

	f = on(t, fs, nil)
	check(t, errors.Join(f.put("key", "value"), f.publish("f")))
	deliveries = f.drain(f.subscribe("group"))
	wantBodies(t, deliveries, "a c f")
	next, _, err := f.locks.TryLock(t.Context(), "second", "ann", time.Hour)
	if err != nil || next <= token || f.get("key").ETag == etag || deliveries[2].ID == removed {
		t.Fatalf("a number was reused: tokens %d and %d, ETag %s, ID %s (%v)", token, next, etag, removed, err)
	}
}

func TestNewerFormatIsRefusedUntouched(t *testing.T) {
	dir := t.TempDir()
	check(t, os.WriteFile(filepath.Join(dir, formatFile), []byte("2\n"), 0o600))
	if _, err := Open(dir, nil); err == nil || !strings.Contains(err.Error(), "a newer Berth") {
		t.Fatalf("got %v", err)
	}
	if entries := must(os.ReadDir(dir)); len(entries) != 1 {
		t.Fatalf("the directory now holds %v", entries)
	}
}

func TestLimits(t *testing.T) {
	f := on(t, vfs.NewMem(), components.Options{"maxBacklog": "3"})
	if err := f.put(strings.Repeat("k", maxKeySize), ""); err == nil || !strings.Contains(err.Error(), "limit") {
		t.Errorf("a long key: got %v", err)
	}
	if _, err := f.db.Broker(components.Spec{Options: components.Options{"retention": "soon"}}); err == nil {
		t.Error("a bad retention was accepted")
	}
	consumer := f.subscribe("group")
	check(t, f.publish("a", "b"))
	if err := f.publish("c", "d"); !errors.Is(err, components.ErrFull) {
		t.Fatalf("past the backlog limit: got %v", err)
	}
	check(t, consumer.Ack(t.Context(), f.drain(consumer)[1].ID))
	check(t, f.publish("c", "d"))
	wantBodies(t, f.kept(), "a b c d")
}
