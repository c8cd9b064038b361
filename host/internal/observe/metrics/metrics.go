// Package metrics counts what each app does, and shows it to Prometheus.
//
//	start := metrics.Now()
//	err := store.Get(ctx, key)
//	owner.Metrics.Since(start, metrics.State, metrics.Labels{name, "get", metrics.Success(err)})
//
// Recording takes no lock and allocates nothing, and an app pays memory only
// for the series that it has touched. A nil *Set records nothing.
package metrics

import (
	"maps"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/berth/berth/host/internal/config"
)

const (
	// maxSeries bounds one metric of one app. Later values of its open label read as overflow.
	maxSeries = 500
	// spareSeries is room for those. Beyond it, every label reads as overflow.
	spareSeries = 100
	maxValue    = 200 // bytes
	overflow    = "_other"
)

// Labels are the values of a family's labels, in its order.
type Labels [4]string

// Set holds one app's metrics. It is safe for concurrent use.
type Set struct {
	appID, namespace string
	shape            atomic.Pointer[Shape] // nil while metrics are off

	// tables has a map for each family. One is replaced, never changed, and only under adding.
	tables []atomic.Pointer[table]
	adding sync.Mutex
}

// Shape is what an app's settings come to.
type Shape struct {
	settings config.Metrics
	bounds   []time.Duration // of Dapr's histograms
	rules    map[*Family][]rule
	paths    *pathMatcher // nil without pathMatching
}

type table map[Labels]*series

// series is a histogram. A plain counter has only the bucket for +Inf.
type series struct {
	bounds  []time.Duration
	buckets []atomic.Uint64
	micros  atomic.Int64 // the sum; nanoseconds could overflow in a busy month
}

// New returns an app's metrics, which are off until they have a shape. Its namespace is empty unless it was given one.
func New(appID, namespace string) *Set {
	return &Set{appID: appID, namespace: namespace, tables: make([]atomic.Pointer[table], len(families))}
}

// NewShape returns nil for settings that turn metrics off.
func NewShape(settings config.Metrics) (*Shape, error) {
	if !settings.Enabled {
		return nil, nil
	}
	shape := &Shape{settings: settings, bounds: daprBounds, rules: compileRules(settings.Rules)}
	if custom := settings.LatencyDistributionBuckets; len(custom) > 0 {
		shape.bounds = milliseconds(custom...)
	}
	var err error
	shape.paths, err = newPathMatcher(settings.HTTP.PathMatching)
	return shape, err
}

// Reshape has the set count anew, since series of two shapes would not add up.
func (s *Set) Reshape(shape *Shape) {
	s.adding.Lock()
	defer s.adding.Unlock()
	s.shape.Store(shape)
	for i := range s.tables {
		s.tables[i].Store(nil)
	}
}

func (s *Set) current() *Shape {
	if s == nil {
		return nil
	}
	return s.shape.Load()
}

// On reports whether anything is recorded.
func (s *Set) On() bool { return s.current() != nil }

// Instant is a reading of the monotonic clock, which costs half of what time.Now does.
type Instant time.Duration

var epoch = time.Now()

// Now returns the start of something that is to be timed.
func Now() Instant { return Instant(time.Since(epoch)) }

// Elapsed returns the time that has passed since.
func (i Instant) Elapsed() time.Duration { return time.Duration(Now() - i) }

// Count adds one to a family that has no histogram.
func (s *Set) Count(f *Family, labels Labels) {
	if s.On() {
		s.find(f, labels).buckets[0].Add(1)
	}
}

// Since records something that began at start and has just ended.
func (s *Set) Since(start Instant, f *Family, labels Labels) {
	if s.On() {
		s.Observe(start.Elapsed(), f, labels)
	}
}

// Observe records something that took the given time.
func (s *Set) Observe(took time.Duration, f *Family, labels Labels) {
	if !s.On() {
		return
	}
	found := s.find(f, labels)
	bucket, _ := slices.BinarySearch(found.bounds, took)
	found.buckets[bucket].Add(1)
	found.micros.Add(took.Round(time.Microsecond).Microseconds())
}

func (s *Set) table(f *Family) table {
	if current := s.tables[f.index].Load(); current != nil {
		return *current
	}
	return nil
}

func (s *Set) find(f *Family, labels Labels) *series {
	if shape := s.current(); shape != nil && shape.rules != nil {
		for _, r := range shape.rules[f] {
			labels[r.label] = r.pattern.ReplaceAllString(labels[r.label], r.replacement)
		}
	}
	known := s.table(f)
	if found := known[labels]; found != nil {
		return found
	}
	labels = f.admit(labels, known)
	if found := known[labels]; found != nil {
		return found
	}
	return s.add(f, labels)
}

// admit returns the labels under which a value is kept, given the series that there are.
func (f *Family) admit(labels Labels, known table) Labels {
	for i, value := range labels {
		labels[i] = strings.ToValidUTF8(value[:min(len(value), maxValue)], "?")
	}
	if len(known) < maxSeries || known[labels] != nil {
		return labels
	}
	labels[0] = overflow
	if len(known) >= maxSeries+spareSeries && known[labels] == nil {
		for i := range f.labels {
			labels[i] = overflow
		}
	}
	return labels
}

func (s *Set) add(f *Family, labels Labels) *series {
	s.adding.Lock()
	defer s.adding.Unlock()
	known := s.table(f)
	labels = f.admit(labels, known)
	if found := known[labels]; found != nil {
		return found
	}
	for i, value := range labels {
		labels[i] = strings.Clone(value) // it may be a corner of a request
	}
	added := &series{bounds: s.boundsOf(f)}
	added.buckets = make([]atomic.Uint64, len(added.bounds)+1)
	next := table{labels: added}
	maps.Copy(next, known)
	s.tables[f.index].Store(&next)
	return added
}

func (s *Set) boundsOf(f *Family) []time.Duration {
	switch {
	case f.histogram == "":
		return nil
	case f.unit() == time.Second:
		return berthBounds
	}
	if shape := s.current(); shape != nil {
		return shape.bounds
	}
	return daprBounds
}

// Success is the value of a "success" label.
func Success(err error) string { return strconv.FormatBool(err == nil) }

// statuses holds "100101102…", so that a status's text is a slice of it.
var statuses = func() string {
	var all []byte
	for status := 100; status < 1000; status++ {
		all = strconv.AppendInt(all, int64(status), 10)
	}
	return string(all)
}()

// Status is the value of a "status" label.
func Status(status int) string {
	if status < 100 || status > 999 {
		return strconv.Itoa(status)
	}
	return statuses[3*(status-100):][:3]
}
