package pubsub

import (
	"net/http"
	"path/filepath"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

// dataOf returns the events' numbers, in order.
func dataOf(t *testing.T, calls []harness.Call) (numbers []int) {
	for _, call := range calls {
		numbers = append(numbers, harness.Decode[struct{ Data int }](t, call.Body).Data)
	}
	slices.Sort(numbers)
	return numbers
}

func TestSlowEventsOnRedisAreNotTakenBack(t *testing.T) {
	t.Parallel()
	const timeout = 200 * time.Millisecond
	server, app := testenv.Redis(t), harness.Subscriber(t, `[{"pubsubname":"pubsub","topic":"t","route":"/in"}]`)
	finish := make(chan struct{}, 6)
	release := sync.OnceFunc(func() { close(finish) })
	defer release()
	app.Record("/in", func(http.ResponseWriter, *http.Request) { <-finish })
	h := harness.ServeApp(t, app, "--resources-path", harness.Resources(t, harness.Component("pubsub", "pubsub.redis", "redisHost", server.Addr,
		"concurrency", "2", "processingTimeout", timeout.String(), "redeliverInterval", "20ms")))
	for n := range 6 {
		h.Post(harness.PublishPath+"t", strconv.Itoa(n)).Want(204)
	}
	client := redis.NewClient(&redis.Options{Addr: server.Addr})
	defer client.Close()
	now := func() time.Time { return harness.Try(client.Time(t.Context()).Result()).Must(t) }
	// Redis's own clock says when the events have been out for several timeouts.
	wantWhenOverdue := func(calls int) {
		t.Helper()
		app.AwaitCalls("/in", calls)
		start := now()
		testenv.Eventually(t, "the events are overdue", func() bool { return now().Sub(start) > 3*timeout })
		harness.WantCalls(t, app, "/in", calls)
	}
	wantWhenOverdue(2)
	for range 5 {
		finish <- struct{}{}
	}
	wantWhenOverdue(6) // one still runs, and there is room to run it again

	release()
	harness.AwaitNoLag(t, h)
	harness.WantEqual(t, dataOf(t, app.Calls("/in")), []int{0, 1, 2, 3, 4, 5})
}

func TestAnEventThatOutlivesItsTTLIsNotDelivered(t *testing.T) {
	harness.OnEachBackend(t, expiredEvents)
}

func expiredEvents(t *testing.T, flags ...string) {
	app, dir := harness.NewApp(t), t.TempDir()
	app.Answer("/in", "")
	h := harness.ServeApp(t, app, append(flags, "--resources-path", dir)...)
	h.Post(harness.PublishPath+"t?metadata.ttlInSeconds=1", "1").Want(204)
	h.Post(harness.PublishPath+"t?metadata.ttlInSeconds=3600", "2").Want(204)
	h.Post(harness.PublishPath+"t?metadata.ttlInSeconds=soon", "3").Want(400, "ttlInSeconds")

	// A key that was saved later, to live longer, says when the first event has expired.
	h.Post(harness.StatePath, `[{"key":"clock","value":1,"metadata":{"ttlInSeconds":"2"}}]`).Want(204)
	testenv.Eventually(t, "the key has expired", func() bool { return h.Get(harness.StatePath+"/clock").Status == http.StatusNoContent })
	harness.WriteFile(t, filepath.Join(dir, "s.yaml"),
		"apiVersion: dapr.io/v1alpha1\nkind: Subscription\nmetadata: {name: s}\nspec: {pubsubname: pubsub, topic: t, route: /in}")
	app.AwaitCalls("/in", 1)
	harness.AwaitNoLag(t, h)
	harness.WantEqual(t, dataOf(t, app.Calls("/in")), []int{2})
}
