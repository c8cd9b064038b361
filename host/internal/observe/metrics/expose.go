package metrics

import (
	"log/slog"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/berth/berth/host/internal/config"
)

// maxScrapes bounds the scrapes of one port that run at once. More get 503.
const maxScrapes = 8

// Reading is the value of one series of a gauge.
type Reading struct {
	Gauge  *Gauge
	Labels Labels
}

// App is what one app adds to a scrape.
type App struct {
	*Set
	Gauges map[Reading]int64
	// Resiliency is the app's last Resiliency document, by which Dapr labels all of its policies.
	Resiliency config.Resource
}

func (a App) labels(own owned) prometheus.Labels {
	labels := prometheus.Labels{"app_id": a.appID}
	if own.named {
		labels["name"], labels["namespace"] = a.Resiliency.Name, a.Resiliency.Namespace
	} else if own.namespaced {
		labels["namespace"] = a.namespace
	}
	return labels
}

// Handler serves, at any path as daprd does, the process's own metrics and those of the apps.
func Handler(apps func() []App, logger *slog.Logger) http.Handler {
	handler := sync.OnceValue(func() http.Handler {
		registry := prometheus.NewRegistry()
		registry.MustRegister(collector(apps), collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
		return promhttp.HandlerFor(registry, promhttp.HandlerOpts{
			ErrorHandling: promhttp.ContinueOnError, ErrorLog: slog.NewLogLogger(logger.Handler(), slog.LevelWarn),
			MaxRequestsInFlight: maxScrapes,
		})
	})
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { handler().ServeHTTP(w, r) })
}

type collector func() []App

// Describe names nothing, since apps come and go.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(out chan<- prometheus.Metric) {
	for _, app := range c() {
		for _, f := range families {
			app.collect(f, out)
		}
		for reading, value := range app.Gauges {
			g := reading.Gauge
			desc := prometheus.NewDesc(g.name, g.help, g.labels, app.labels(g.owned))
			// A value that is not text would be refused, and only its own series lost.
			if metric, err := prometheus.NewConstMetric(desc, prometheus.GaugeValue, float64(value), reading.Labels[:len(g.labels)]...); err == nil {
				out <- metric
			}
		}
	}
}

func (a App) collect(f *Family, out chan<- prometheus.Metric) {
	all := a.table(f)
	if len(all) == 0 {
		return
	}
	own := a.labels(f.owned)
	counter, histogram := prometheus.NewDesc(f.counter, f.help, f.labels, own), prometheus.NewDesc(f.histogram, f.help, f.labels, own)
	var responses *prometheus.Desc
	if shape := a.current(); f == httpServer && shape != nil && shape.settings.HTTP.IncreasedCardinality {
		responses = prometheus.NewDesc(responseCount, "Answers of the HTTP API.", f.labels, own)
	}
	inUnits := func(d time.Duration) float64 { return float64(d) / float64(f.unit()) }
	for labels, one := range all {
		var count uint64
		upTo := make(map[float64]uint64, len(one.bounds))
		for i := range one.buckets {
			if count += one.buckets[i].Load(); i < len(one.bounds) {
				upTo[inUnits(one.bounds[i])] = count
			}
		}
		values := labels[:len(f.labels)]
		if f.counter != "" {
			out <- prometheus.MustNewConstMetric(counter, prometheus.CounterValue, float64(count), values...)
		}
		if responses != nil {
			out <- prometheus.MustNewConstMetric(responses, prometheus.CounterValue, float64(count), values...)
		}
		if f.histogram != "" {
			out <- prometheus.MustNewConstHistogram(histogram, count, float64(one.micros.Load())*inUnits(time.Microsecond), upTo, values...)
		}
	}
}

// Activity is all the calls of one sort since an app started.
type Activity struct {
	Errors uint64 `json:"errors"`
	// Buckets counts the calls that took up to each of Bounds, in milliseconds, and then the slower.
	Bounds  []float64 `json:"bounds"`
	Buckets []uint64  `json:"buckets"`
}

// Work sums up the calls that the app has handled.
func (s *Set) Work() Activity { return s.activity(handled) }

// APICalls sums up the calls that the app has made to its API ports.
func (s *Set) APICalls() Activity { return s.activity(httpServer, GRPCServer) }

func (s *Set) activity(sorts ...*Family) (a Activity) {
	for _, bound := range s.boundsOf(sorts[0]) {
		a.Bounds = append(a.Bounds, float64(bound)/float64(time.Millisecond))
	}
	a.Buckets = make([]uint64, len(a.Bounds)+1)
	for _, f := range sorts {
		for labels, one := range s.table(f) {
			outcome := labels[len(f.labels)-1]
			failed := strings.HasPrefix(outcome, "5") || slices.Contains(failures, outcome)
			for i := range min(len(one.buckets), len(a.Buckets)) { // they differ only while the set is reshaped
				count := one.buckets[i].Load()
				if a.Buckets[i] += count; failed {
					a.Errors += count
				}
			}
		}
	}
	return a
}

// failures are the outcomes, beside HTTP's 5xx, that are not the caller's fault.
var failures = []string{"false", "UNKNOWN", "INTERNAL", "UNAVAILABLE", "DEADLINE_EXCEEDED", "DATA_LOSS"}
