package postgres

import (
	"context"
	"errors"
	"maps"
	"strings"
	"testing"
	"time"

	"github.com/berth/berth/components"
	"github.com/berth/berth/components/conformance"
	"github.com/berth/berth/internal/testenv"
)

func must[T any](value T, err error) func(testing.TB) T {
	return func(t testing.TB) T {
		t.Helper()
		check(t, err)
		return value
	}
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func want[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

func wantError(t testing.TB, err error, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if err == nil || !strings.Contains(err.Error(), part) {
			t.Fatalf("got error %v, want one with %q", err, part)
		}
	}
}

func newPool(t testing.TB) *Pool {
	pool := NewPool(nil)
	t.Cleanup(func() { pool.Close() })
	return pool
}

func specOf(url, version string, options components.Options) components.Spec {
	spec := components.Spec{Version: version, Options: components.Options{"connectionString": url}}
	maps.Copy(spec.Options, options)
	return spec
}

// host is one process's use of a site.
type host struct {
	*Site
	store  components.StateStore
	broker components.Broker
}

func newHost(t testing.TB, url string) host {
	t.Helper()
	site := must(newPool(t).Site(t.Context(), url, 10*time.Second))(t)
	spec := components.Spec{Name: "own"}
	return host{site, must(site.StateStore(t.Context(), spec))(t), must(site.Broker(t.Context(), spec))(t)}
}

func (h host) subscribe(t testing.TB, topic string) components.Consumer {
	t.Helper()
	return must(h.broker.Subscribe(t.Context(), components.Subscription{Topic: topic, Group: "group"}))(t)
}

func (h host) publish(ctx context.Context, topic, data string) error {
	return h.broker.Publish(ctx, topic, []components.Message{{Data: []byte(data)}})
}

func receive(t testing.TB, c components.Consumer) components.Delivery {
	t.Helper()
	var deliveries []components.Delivery
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	testenv.Eventually(t, "a message comes", func() bool {
		var err error
		if deliveries, err = c.Receive(ctx, 1); errors.Is(err, context.DeadlineExceeded) && ctx.Err() != nil {
			t.Fatal("no message came")
		}
		return err == nil
	})
	return deliveries[0]
}

func put(key, value string) []components.StateOp {
	return []components.StateOp{{Key: key, Value: []byte(value)}}
}

func TestConformance(t *testing.T) {
	t.Parallel()
	// Berth must not depend on these defaults.
	server := testenv.Postgres(t, "default_transaction_isolation = serializable", "synchronous_commit = off")
	t.Run("in a cluster", func(t *testing.T) {
		h := newHost(t, server.URL())
		conformance.State(t, h.store)
		conformance.Broker(t, h.broker)
		conformance.Backend(t, h.store, h.broker)
		conformance.Lock(t, must(h.LockStore(t.Context(), components.Spec{Name: "own"}))(t))
	})
	for _, version := range []string{"v1", "v2"} {
		t.Run(version, func(t *testing.T) {
			spec := specOf(server.URL(), version, components.Options{"tablePrefix": "second_", "berthSchema": "user"})
			conformance.State(t, must(newPool(t).StateStore(t.Context(), spec))(t))
		})
	}
	t.Run("behind PgBouncer", func(t *testing.T) {
		pool, spec := newPool(t), specOf(server.URL(server.PgBouncer()), "v1", nil)
		store := must(pool.StateStore(t.Context(), spec))(t)
		wantError(t, store.Apply(t.Context(), put("key", "")), "ALTER ROLE berth SET default_transaction_isolation")
		server.SQL("ALTER ROLE berth SET default_transaction_isolation = 'read committed'")

		spec = specOf(server.URL(server.PgBouncer()), "v1", nil)
		store, broker := must(pool.StateStore(t.Context(), spec))(t), must(pool.Broker(t.Context(), spec))(t)
		conformance.Broker(t, broker)
		conformance.Backend(t, store, broker)
		conformance.Lock(t, must(pool.LockStore(t.Context(), spec))(t))
	})
}
