package redis

import (
	"context"
	"errors"
	"maps"
	"reflect"
	"strconv"
	"strings"
	"testing"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"github.com/berth/berth/components"
	"github.com/berth/berth/components/conformance"
	"github.com/berth/berth/internal/testenv"
)

type options = components.Options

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

func wantError(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got error %v, want %q", err, want)
	}
}

type fixture struct {
	t      testing.TB
	pool   *Pool
	spec   components.Spec
	store  components.StateStore
	broker components.Broker
}

func connect(t testing.TB, address string, extra options) fixture {
	f := fixture{t: t, pool: NewPool(nil), spec: components.Spec{Options: options{"redisHost": address}}}
	maps.Copy(f.spec.Options, extra)
	f.store, f.broker = must(f.pool.StateStore(t.Context(), f.spec)), must(f.pool.Broker(t.Context(), f.spec))
	t.Cleanup(func() { check(t, errors.Join(f.store.Close(), f.broker.Close(), f.pool.Close())) })
	return f
}

func (f fixture) conform(t *testing.T) {
	conformance.State(t, f.store)
	conformance.Broker(t, f.broker)
	conformance.Lock(t, must(f.pool.LockStore(t.Context(), f.spec)))
	conformance.Backend(t, f.store, f.broker)
}

func (f fixture) put(key, value string) error {
	return f.store.Apply(f.t.Context(), []components.StateOp{{Key: key, Value: []byte(value)}})
}

func (f fixture) get(key string) components.Item { return must(f.store.Get(f.t.Context(), key)) }

func (f fixture) publish(body string) error {
	return f.broker.Publish(f.t.Context(), "topic", []components.Message{{Data: []byte(body)}})
}

func (f fixture) subscribe(group string) components.Consumer {
	c := must(f.broker.Subscribe(f.t.Context(), components.Subscription{Topic: "topic", Group: group}))
	f.t.Cleanup(func() { c.Close() })
	return c
}

// expect receives one message, going on after errors as a host does.
func (f fixture) expect(c components.Consumer, body string) (delivery components.Delivery) {
	f.t.Helper()
	testenv.Eventually(f.t, "a message arrives", func() bool {
		ctx, cancel := context.WithTimeout(f.t.Context(), time.Second)
		defer cancel()
		deliveries, err := c.Receive(ctx, 1)
		if err == nil {
			delivery = deliveries[0]
		}
		return err == nil
	})
	if string(delivery.Data) != body {
		f.t.Fatalf("got message %q, want %q", delivery.Data, body)
	}
	return delivery
}

func TestConformance(t *testing.T) {
	t.Parallel()
	connect(t, testenv.Redis(t).Addr, nil).conform(t)
}

func TestDaprsLayoutIsReadAndWrittenInPlace(t *testing.T) {
	t.Parallel()
	ctx, server := t.Context(), testenv.Redis(t)
	f, raw := connect(t, server.Addr, nil), server.Client
	raw.HSet(ctx, "app||order", "data", `{"n":1}`, "version", 41, "first-write", 0)
	raw.Set(ctx, "app||plain", "text", time.Hour)
	raw.LPush(ctx, "app||list", "item")
	raw.XAdd(ctx, &goredis.XAddArgs{Stream: "topic", Values: []string{"metadata", `{"k":"v"}`, "data", "from Dapr"}})
	raw.XGroupCreate(ctx, "topic", "app", "0")
	raw.XReadGroup(ctx, &goredis.XReadGroupArgs{Group: "app", Consumer: "app", Streams: []string{"topic", ">"}, Block: -1})
	raw.Do(ctx, "xclaim", "topic", "app", "app", 0, raw.XRange(ctx, "topic", "-", "+").Val()[0].ID, "idle", 60_000, "justid")
	raw.Set(ctx, "lock||app||held", "ann", time.Hour)

	if item := f.get("app||order"); string(item.Value) != `{"n":1}` || item.ETag != "41" {
		t.Errorf("a hash: got %+v", item)
	}
	plain := f.get("app||plain")
	check(t, f.store.Apply(ctx, []components.StateOp{
		{Key: "app||order", Value: []byte("2"), ETag: "41"},
		{Key: "app||plain", Value: append(plain.Value, '!'), Seen: &plain},
	}))
	for key, want := range map[string]map[string]string{
		"app||order": {"data": "2", "version": "42", "first-write": "0"},
		"app||plain": {"data": "text!", "version": "1"},
	} {
		if got := raw.HGetAll(ctx, key).Val(); !reflect.DeepEqual(got, want) {
			t.Errorf("%s holds %v, want %v", key, got, want)
		}
	}
	if raw.TTL(ctx, "app||plain").Val() <= 0 {
		t.Error("a plain string lost its expiry")
	}
	_, err := f.store.Get(ctx, "app||list")
	wantError(t, err, "another type")
	wantError(t, f.store.Apply(ctx, []components.StateOp{{Key: "app||half"}, {Key: "app||list"}}), "another type")
	wantError(t, f.put(formatKey, "9"), "Berth's own")
	if f.get("app||half").Found || raw.Exists(ctx, formatKey).Val() != 0 {
		t.Error("a key was written that should not have been")
	}

	if left := f.expect(f.subscribe("app"), "from Dapr"); left.Metadata["k"] != "v" || left.Attempt != 2 {
		t.Errorf("a message that Dapr left pending: got %+v", left)
	}
	check(t, f.publish("to Dapr"))
	if got := raw.XRange(ctx, "topic", "-", "+").Val()[1].Values; !reflect.DeepEqual(got, map[string]any{"data": "to Dapr"}) {
		t.Errorf("the entry holds %v", got)
	}
	locks := must(f.pool.LockStore(ctx, f.spec))
	if must(locks.Unlock(ctx, "lock||app||held", "ann")) != components.LockOK {
		t.Error("Dapr's lock was not unlocked")
	}
	if _, _, err := locks.TryLock(ctx, "lock||app||held", "bob", time.Hour); err != nil || raw.Get(ctx, "lock||app||held").Val() != "bob" {
		t.Errorf("the lock does not hold its owner (%v)", err)
	}
}

func TestBackendsAreSharedOnlyWithinOnePlace(t *testing.T) {
	t.Parallel()
	ctx, server := t.Context(), testenv.Redis(t, "user reader on >secret ~app* +@all")
	f := connect(t, server.Addr, nil)
	open := func(o options) (components.StateStore, error) {
		o["redisHost"] = strings.Replace(server.Addr, "127.0.0.1", "localhost", 1)
		return f.pool.StateStore(ctx, components.Spec{Options: o})
	}
	shared := must(f.pool.Backend(ctx, f.spec))
	same := must(open(options{"poolSize": "3"}))
	if components.BackendOf(same) != shared || components.BackendOf(f.broker) != shared {
		t.Error("one server has two backends")
	}
	check(t, errors.Join(same.Close(), f.put("key", "value")))
	for _, o := range []options{{"redisDB": "1"}, {"redisKeyPrefix": "p"}, {"redisUsername": "reader", "redisPassword": "secret"}} {
		other := must(open(o))
		if item, _ := other.Get(ctx, "key"); components.BackendOf(other) == shared || item.Found {
			t.Errorf("%v shares the backend", o)
		}
	}
	_, err := open(options{"redisUsername": "reader", "redisPassword": "wrong"})
	wantError(t, err, "check redisUsername and redisPassword")

	check(t, shared.Commit(ctx, &components.Batch{Marks: []components.Mark{{Key: "mark", TTL: time.Hour}}}))
	if server.Client.IncrBy(ctx, formatKey, indexedFormat).Val() != formatVersion+indexedFormat {
		t.Error("the format was not stamped")
	}
	_, err = open(options{})
	wantError(t, err, "a newer Berth")
}

func TestBadOptionsAreNamed(t *testing.T) {
	for want, bad := range map[string]options{
		"redisHost must be":           {"redisHost": "redis://:hunter2@localhost"},
		"redisHost has an entry":      {"redisHost": "localhost:hunter2"},
		"redisHost may list":          {"redisHost": "localhost:1,localhost:2"},
		"redisPort differs":           {"redisPort": "2"},
		"redisDB must be a whole":     {"redisdb": "hunter2"},
		"redisDB must be 0":           {"redisDB": "1", "redisType": "cluster"},
		"redisType must be":           {"redisType": "hunter2"},
		"enableTLS must be true or":   {"enableTLS": "hunter2"},
		"clientCert and clientKey":    {"enableTLS": "true", "clientKey": "hunter2"},
		"sentinelMasterName is":       {"failover": "true"},
		"processingTimeout must be a": {"processingTimeout": "hunter2"},
		"useEntraID is not supported": {"useEntraID": "true"},
	} {
		all := options{"redisHost": "localhost:1"}
		maps.Copy(all, bad)
		_, err := NewPool(nil).Broker(t.Context(), components.Spec{Options: all})
		if wantError(t, err, "option "+want); err != nil && strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%v quotes a value", err)
		}
	}
}

func TestParseURL(t *testing.T) {
	for text, want := range map[string]options{
		"redis://cache":                        {"redisHost": "cache"},
		"rediss://ann:p%2Fw@[::1]:7/2":         {"redisHost": "[::1]:7", "redisDB": "2", "redisUsername": "ann", "redisPassword": "p/w", "enableTLS": "true"},
		"redis://a:1,b:2?sentinelMasterName=m": {"redisHost": "a:1,b:2", "sentinelMasterName": "m", "failover": "true"},
		"redis://a:1,b:2/?redisType=cluster":   {"redisHost": "a:1,b:2", "redisType": "cluster", "redisKeyPrefix": "{berth}"},
		"cache:6379":                           nil,
		"redis://":                             nil,
		"redis://:hunter2/x@cache":             nil,
	} {
		got, err := ParseURL(text)
		if !reflect.DeepEqual(got, want) || (err != nil) != (want == nil) || err != nil && strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: got %v, %v", text, got, err)
		}
	}
}

func FuzzParseURL(f *testing.F) {
	f.Add("rediss://ann:pw@a:1,b:2/2?redisType=cluster")
	f.Fuzz(func(t *testing.T, text string) {
		if got, err := ParseURL(text); err == nil && len(got) == 0 {
			t.Fatalf("%q has no host and no error", text)
		}
	})
}

func BenchmarkConcurrent(b *testing.B) {
	f := connect(b, testenv.Redis(b).Addr, nil)
	for name, call := range map[string]func() error{
		"put":     func() error { return f.put("key", "value") },
		"get":     func() error { _, err := f.store.Get(b.Context(), "key"); return err },
		"publish": func() error { return f.publish("body") },
	} {
		b.Run(name, func(b *testing.B) {
			b.SetParallelism(8)
			b.RunParallel(func(pb *testing.PB) {
				for pb.Next() {
					must(0, call())
				}
			})
		})
	}
}

func TestAnIndexedStoreConformsAndForgetsExpiredKeys(t *testing.T) {
	t.Parallel()
	ctx, server := t.Context(), testenv.Redis(t)
	f := connect(t, server.Addr, options{"keyIndex": "true", "keySpace": "s:"})
	conformance.State(t, f.store)
	if format := server.Client.Get(ctx, formatKey).Val(); format != "2" {
		t.Errorf("an index was built in format %s, on which a host that does not keep it would start", format)
	}

	check(t, f.store.Apply(ctx, []components.StateOp{{Key: "brief", TTL: time.Millisecond}}))
	testenv.Eventually(t, "the expired key leaves the index, unlisted", func() bool {
		check(t, f.store.Apply(ctx, []components.StateOp{{Key: "other", TTL: time.Hour}}))
		return server.Client.ZScore(ctx, indexKeys+"s:names", "brief").Err() != nil
	})

	// More hidden keys than one script passes over.
	ops := []components.StateOp{{Key: "many/z"}}
	for i := range 2 * rangeSteps {
		ops = append(ops, components.StateOp{Key: "many/" + strconv.Itoa(i) + "||k"})
	}
	check(t, f.store.Apply(ctx, ops))
	entries, more, err := f.store.(components.Ranger).Range(ctx, components.Range{Base: "many/", Separator: "||"}, 10, 10)
	if len(entries) != 1 || more || err != nil {
		t.Errorf("got %v, %t, %v", entries, more, err)
	}
}
