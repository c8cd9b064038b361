package metrics

import (
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/berth/berth/host/internal/config"
)

var legacy = config.HTTPMetrics{IncreasedCardinality: true}

func newSet(t testing.TB, settings config.Metrics) *Set {
	settings.Enabled = true
	s := New("shop", "default")
	shape, err := NewShape(settings)
	s.Reshape(shape)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func wantLines(t *testing.T, s *Set, lines ...string) {
	t.Helper()
	w := httptest.NewRecorder()
	Handler(func() []App { return []App{{Set: s}} }, slog.Default()).ServeHTTP(w, httptest.NewRequest(http.MethodGet, "/", nil))
	for _, line := range lines {
		if !strings.Contains(w.Body.String(), line+"\n") {
			t.Fatalf("no %s in\n%.3000s", line, w.Body)
		}
	}
}

func TestRecordingAllocatesNothing(t *testing.T) {
	s := newSet(t, config.Metrics{HTTP: legacy})
	allocations := testing.AllocsPerRun(100, func() {
		start := Now()
		s.Served(start, "GET", "/v1.0/state/statestore/key", 200)
		s.Served(start, "POST", "/v1.0/actors/AnActorTypeWithALongName/7/method/incr", 200)
		s.Since(start, State, Labels{"statestore", "get", Success(nil)})
		s.Handled(start, "event", true)
	})
	if allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
}

func TestHistogram(t *testing.T) {
	s := newSet(t, config.Metrics{LatencyDistributionBuckets: []float64{10, 0.5, 10}})
	for _, took := range []time.Duration{500 * time.Microsecond, 501 * time.Microsecond, time.Second} {
		s.Observe(took, GRPCServer, Labels{"m", "OK"})
	}
	const labels = `{app_id="shop",grpc_server_method="m",grpc_server_status="OK"`
	wantLines(t, s, "completed_rpcs"+labels+"} 3", "latency_sum"+labels+"} 1001.001",
		"_bucket"+labels+`,le="0.5"} 1`, "_bucket"+labels+`,le="10"} 2`, "_bucket"+labels+`,le="+Inf"} 3`)
}

func TestLabelsAreCappedAndNothingIsLost(t *testing.T) {
	s := newSet(t, config.Metrics{HTTP: legacy})
	var all sync.WaitGroup
	for worker := range 4 {
		all.Go(func() {
			for i := range 1000 {
				s.Served(Now(), "GET", "/\xff"+strconv.Itoa(worker*1000+i)+strings.Repeat("é", 200), 200)
			}
		})
	}
	all.Wait()
	wantLines(t, s, `request_count{app_id="shop",method="GET",path="_other",status="200"} 3500`)
	for status := 100; status < 1000; status++ {
		s.Served(Now(), "PUT", "/new", status)
	}
	if got := len(s.table(httpServer)); got != maxSeries+spareSeries+1 {
		t.Errorf("%d series", got)
	}
}

func TestHTTPLabels(t *testing.T) {
	patterns := []string{"/orders/{id}", "items/"}
	for _, c := range []struct {
		settings     config.HTTPMetrics
		method, path string
		want         [2]string
	}{
		{legacy, "GET", "/v1.0/state/s/a/b", [2]string{"/v1.0/state/s", "GET"}},
		{legacy, "GET", "/v1.0/secrets/vault/password", [2]string{"/v1.0/secrets/vault", "GET"}},
		{legacy, "PUT", "/v1.0-alpha1/jobs/j7", [2]string{"/v1.0-alpha1/jobs", "PUT"}},
		{legacy, "PUT", "/v1.0/actors/Door/7/timers/t", [2]string{"/v1.0/actors/Door/{id}/timers", "PUT"}},
		{legacy, "PUT", "/actors/Door/7/method/ring", [2]string{"/actors/Door/{id}/method/ring", "PUT"}},
		{legacy, "BREW", "/actors", [2]string{"/actors", "UNKNOWN"}},
		{legacy, "CONNECT", "", [2]string{"", "CONNECT"}},
		{config.HTTPMetrics{ExcludeVerbs: true}, "GET", "/orders/7", [2]string{"", ""}},
		{config.HTTPMetrics{PathMatching: patterns}, "GET", "/orders/7", [2]string{"/orders/{id}", "GET"}},
		{config.HTTPMetrics{PathMatching: patterns}, "GET", "/v1.0/invoke/a/method/items/1/2", [2]string{"/v1.0/invoke/{app_id}/method/items/", "GET"}},
		{config.HTTPMetrics{PathMatching: patterns}, "GET", "/other", [2]string{"", "GET"}},
		{config.HTTPMetrics{PathMatching: patterns, IncreasedCardinality: true}, "GET", "/other", [2]string{"/other", "GET"}},
	} {
		if got := newSet(t, config.Metrics{HTTP: c.settings}).current().httpLabels(c.method, c.path, 200); [2]string(got[:2]) != c.want {
			t.Errorf("%s %s under %+v: got %q, want %q", c.method, c.path, c.settings, got[:2], c.want)
		}
	}
	_, err := NewShape(config.Metrics{Enabled: true, HTTP: config.HTTPMetrics{PathMatching: []string{"/orders/{id"}}})
	if err == nil || !strings.Contains(err.Error(), "/orders/{id") {
		t.Errorf("a bad pattern gave %v", err)
	}
}

func BenchmarkStateGet(b *testing.B) {
	s := newSet(b, config.Metrics{HTTP: legacy})
	for b.Loop() {
		s.Since(Now(), State, Labels{"statestore", "get", Success(nil)})
		s.Served(Now(), "GET", "/v1.0/state/statestore/key", 200)
	}
}
