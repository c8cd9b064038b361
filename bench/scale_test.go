package bench

import (
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/berth/berth/tests/harness"
)

// Each kind of work is done at its usual size and at ten times that, on a new
// host each time. Neither time nor memory should grow more than tenfold.
func BenchmarkTenTimes(b *testing.B) {
	for _, kind := range []struct {
		name  string
		usual int
		work  func(b *testing.B, size int) (*harness.Host, time.Duration)
	}{
		{"payload", 100 << 10, echoPayloads},
		{"apps", 10, restartApps},
		{"subscriptions", 100, feedSubscriptions},
		{"backlog", 20_000, drainBacklog},
		{"policies", 100, loadPolicies},
	} {
		b.Run(kind.name, func(b *testing.B) {
			b.ReportMetric(0, "ns/op")
			for _, size := range []int{kind.usual, 10 * kind.usual} {
				h, took := kind.work(b, size)
				b.ReportMetric(took.Seconds()*1000, "ms-at-"+strconv.Itoa(size))
				b.ReportMetric(residentMB(b, h.Process), "MB-at-"+strconv.Itoa(size))
				h.Kill()
			}
		})
	}
}

func timed(work func()) time.Duration {
	started := time.Now()
	work()
	return time.Since(started)
}

// echoPayloads times 200 calls with bodies of that many bytes.
func echoPayloads(b *testing.B, size int) (*harness.Host, time.Duration) {
	h, body := harness.Serve(b), strings.Repeat("x", size)
	h.Deploy(counter)
	return h, timed(func() {
		for range 200 {
			h.Invoke("counter", "echo", body).WantBody(body)
		}
	})
}

// restartApps times a restart and a first call to each app.
func restartApps(b *testing.B, apps int) (*harness.Host, time.Duration) {
	h := harness.Serve(b)
	for i := range apps {
		h.Deploy(counter, "--app-id", fmt.Sprint("a", i), "--concurrency", "1")
	}
	h.Stop()
	return h, timed(func() {
		h.Restart()
		for i := range apps {
			h.Invoke(fmt.Sprint("a", i), "incr/n", "").WantBody("1")
		}
	})
}

// feedSubscriptions times ten events on each subscription's topic.
func feedSubscriptions(b *testing.B, count int) (*harness.Host, time.Duration) {
	var documents strings.Builder
	for i := range count {
		fmt.Fprintf(&documents, "---\n{apiVersion: dapr.io/v1alpha1, kind: Subscription, metadata: {name: s%d}, spec: {pubsubname: pubsub, topic: t%[1]d, route: /incr/n}}\n", i)
	}
	h := harness.Serve(b, "--app-id", "counter", "--wasm", harness.Guest(b, counter),
		"--resources-path", harness.Files(b, map[string]string{"all.yaml": documents.String()}))
	return h, timed(func() {
		for i := range count {
			publishBulk(h, fmt.Sprint("t", i), 10)
		}
		h.Await("/v1.0/state/statestore/n", strconv.Itoa(10*count))
	})
}

// drainBacklog times an app's catching up with events that were published before it came.
func drainBacklog(b *testing.B, events int) (*harness.Host, time.Duration) {
	h := harness.Serve(b, "--app-id", "counter")
	for range events / 1000 {
		publishBulk(h, "ticks", 1000)
	}
	h.Deploy(counter)
	return h, timed(func() { h.Await("/v1.0/state/statestore/ticks", strconv.Itoa(events)) })
}

func publishBulk(h *harness.Host, topic string, events int) {
	entries := make([]string, events)
	for i := range entries {
		entries[i] = fmt.Sprintf(`{"entryId":"%d","event":%s}`, i, payload)
	}
	h.Post("/v1.0/publish/bulk/pubsub/"+topic, "["+strings.Join(entries, ",")+"]").Want(204)
}

// loadPolicies times a start with that many resource policies, and a check against each.
func loadPolicies(b *testing.B, count int) (h *harness.Host, took time.Duration) {
	files := map[string]string{}
	for i := range count {
		files[fmt.Sprint(i, ".yaml")] = fmt.Sprintf(`{apiVersion: dapr.io/v1alpha1, resourcePolicy: {version: default, resource: Kind%d,
  rules: [{actions: [read], effect: EFFECT_ALLOW, roles: [user], condition: {match: {expr: R.attr.owner == P.id}}}]}}`, i)
	}
	dir := harness.Files(b, files)
	harness.Berth(b) // built before the clock starts
	took = timed(func() {
		h = harness.Serve(b, "--policies", dir)
		for i := range count {
			h.Post("/v1.0/gatekeeper/check", fmt.Sprintf(`{"principal":{"id":"u","roles":["user"]},
"resources":[{"resource":{"kind":"Kind%d","attr":{"owner":"u"}},"actions":["read"]}]}`, i)).Want(200, `"allowed":true`)
		}
	})
	return h, took
}
