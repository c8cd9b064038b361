package metrics

import (
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unique"

	"github.com/berth/berth/host/internal/config"
	"github.com/berth/berth/host/internal/wire/fault"
)

// rule rewrites the values of one label.
type rule struct {
	label       int
	pattern     *regexp.Regexp
	replacement string
}

// compileRules returns nil if none applies. A rule that names a counter also holds for its histogram.
func compileRules(given []config.MetricRule) map[*Family][]rule {
	rules := map[*Family][]rule{}
	for _, metric := range given {
		at := slices.IndexFunc(families, func(f *Family) bool { return metric.Name == f.counter || metric.Name == f.histogram })
		if at < 0 {
			continue
		}
		f := families[at]
		for _, label := range metric.Labels {
			for _, replacement := range slices.Sorted(maps.Keys(label.Regex)) {
				if index := slices.Index(f.labels, label.Name); index >= 0 {
					rules[f] = append(rules[f], rule{index, regexp.MustCompile(label.Regex[replacement]), replacement})
				}
			}
		}
	}
	if len(rules) == 0 {
		return nil
	}
	return rules
}

// IdleRules describes each rule that names a metric or a label that there is not.
func IdleRules(given []config.MetricRule) (warnings []string) {
	for _, metric := range given {
		for _, label := range metric.Labels {
			if compileRules([]config.MetricRule{{Name: metric.Name, Labels: []config.LabelRule{label}}}) == nil {
				warnings = append(warnings, fmt.Sprintf("%s: the rule does nothing, since no counter or histogram %s has a label %s", label.Position, metric.Name, label.Name))
			}
		}
	}
	return warnings
}

// pathMatcher turns paths into the patterns of pathMatching.
type pathMatcher struct{ mux http.ServeMux }

func newPathMatcher(paths []string) (m *pathMatcher, err error) {
	if len(paths) == 0 {
		return nil, nil
	}
	var patterns []string
	for _, path := range paths {
		path = "/" + strings.TrimLeft(path, "/")
		if patterns = append(patterns, path); !strings.HasPrefix(path, "/v1.0/invoke/") {
			patterns = append(patterns, "/v1.0/invoke/{app_id}/method"+path)
		}
	}
	slices.Sort(patterns)
	defer func() {
		if cause := recover(); cause != nil { // a ServeMux has no other way to refuse a pattern
			m, err = nil, fmt.Errorf("metrics.http.pathMatching: %v", cause)
		}
	}()
	m = new(pathMatcher)
	for _, pattern := range slices.Compact(patterns) {
		m.mux.Handle(pattern, m)
	}
	return m, nil
}

// ServeHTTP makes the matcher a handler, by which it knows its own patterns from the mux's redirects.
func (*pathMatcher) ServeHTTP(http.ResponseWriter, *http.Request) {}

func (m *pathMatcher) match(path string) string {
	if handler, pattern := m.mux.Handler(&http.Request{URL: &url.URL{Path: path}}); handler == http.Handler(m) {
		return pattern
	}
	return ""
}

// segments returns the length of a path's first n segments, with their leading slashes.
func segments(path string, n int) int {
	for i := 1; i < len(path); i++ {
		if path[i] == '/' {
			if n--; n == 0 {
				return i
			}
		}
	}
	return len(path)
}

// PlainPath returns a path without the names of keys, secrets, jobs and actors.
func PlainPath(path string) string {
	first, second := segments(path, 1), segments(path, 2)
	switch {
	case path[:first] == "/actors":
		return withoutActorID(path, 2)
	case path[:first] == "/job":
		return "/job"
	case !strings.HasPrefix(path, "/v1.0"):
		return path
	}
	switch path[first:second] {
	case "/state", "/secrets":
		return path[:segments(path, 3)]
	case "/jobs":
		return path[:second]
	case "/actors":
		return withoutActorID(path[:segments(path, 5)], 3)
	}
	return path
}

func withoutActorID(path string, before int) string {
	start, end := segments(path, before), segments(path, before+1)
	if start == end {
		return path
	}
	var buffer [maxValue]byte
	joined := append(append(append(buffer[:0], path[:start]...), "/{id}"...), path[end:]...)
	return unique.Make(string(joined)).Value() // which allocates only for a new value
}

func (s *Shape) httpLabels(method, path string, status int) Labels {
	labels := Labels{"", method, Status(status)}
	if s.paths != nil {
		labels[0] = s.paths.match(path)
	}
	if labels[0] == "" && s.settings.HTTP.IncreasedCardinality {
		labels[0] = PlainPath(path)
	}
	switch method {
	case "GET", "POST", "PUT", "DELETE", "PATCH", "HEAD", "OPTIONS", "CONNECT", "TRACE":
	default:
		labels[1] = "UNKNOWN"
	}
	if s.settings.HTTP.ExcludeVerbs {
		labels[1] = ""
	}
	return labels
}

// Served records a call to the HTTP API.
func (s *Set) Served(start Instant, method, path string, status int) {
	if shape := s.current(); shape != nil {
		s.Since(start, httpServer, shape.httpLabels(method, path, status))
	}
}

// Sent records an HTTP call to the app.
func (s *Set) Sent(start Instant, method, path string, status int) {
	if shape := s.current(); shape != nil {
		s.Since(start, httpClient, shape.httpLabels(method, path, status))
	}
}

// Handled records a piece of the app's own work: an "invoke", "event", "job" or "actor".
func (s *Set) Handled(start Instant, kind string, succeeded bool) {
	s.Since(start, handled, Labels{kind, strconv.FormatBool(succeeded)})
}

// categories holds Dapr's category for the codes that have a word in them. The first to match wins.
var categories = [][2]string{
	{"BINDING", "binding"}, {"CONFIGURATION", "configuration"},
	{"ACTOR", "actor"}, {"STATE", "state"}, {"PUBSUB", "pubsub"}, {"PUBLISH", "pubsub"}, {"SECRET", "secret"}, {"CRYPTO", "crypto"},
	{"LOCK", "lock"}, {"SCHEDULER", "job"}, {"JOB", "job"}, {"INVOKE", "service-invocation"}, {"HEALTH", "health"},
}

// Refused records the code of an error that the API answered with, if the configuration asks for that.
func (s *Set) Refused(err error) {
	if shape := s.current(); shape == nil || err == nil || !shape.settings.RecordErrorCodes {
		return
	}
	labels := Labels{fault.KindOf(err).Code, "common"}
	if at := slices.IndexFunc(categories, func(c [2]string) bool { return strings.Contains(labels[0], c[0]) }); at >= 0 {
		labels[1] = categories[at][1]
	}
	s.Count(errorCodes, labels)
}
