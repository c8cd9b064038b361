// Package route matches a call to one of the routes that a guest declared.
// The host and the Go SDK's fake host share it, so that they cannot disagree.
package route

import (
	"fmt"
	"net/http"
	"net/url"
	"path"
	"regexp"
	"strings"

	"github.com/berth/berth/abi"
)

// MaxRoutes is the most routes that a guest may declare.
const MaxRoutes = 1000

// Table holds a guest's routes. Patterns and precedence are [http.ServeMux]'s.
type Table struct {
	mux http.ServeMux
	// literal holds the routes without a wildcard. One that matches always wins, so the mux need not be asked.
	literal map[methodAndPath]int64
}

type methodAndPath struct{ method, path string }

var (
	wildcard = regexp.MustCompile(`\{([^$}.]+)(?:\.\.\.)?\}`)
	// ServeMux cites the line that registered a pattern, which would be ours.
	registeredAt = regexp.MustCompile(` \(registered at [^)]*\)`)
)

// New checks the patterns and returns their table.
func New(patterns []string) (table *Table, err error) {
	if len(patterns) > MaxRoutes {
		return nil, fmt.Errorf("%d routes are over the limit of %d", len(patterns), MaxRoutes)
	}
	defer func() {
		// ServeMux reports a bad or conflicting pattern only by panicking.
		if problem := recover(); problem != nil {
			table, err = nil, fmt.Errorf("bad route: %s", registeredAt.ReplaceAllString(fmt.Sprint(problem), ""))
		}
	}()
	table = &Table{literal: map[methodAndPath]int64{}}
	for index, pattern := range patterns {
		words := strings.Fields(pattern)
		if len(words) == 0 || !strings.HasPrefix(words[len(words)-1], "/") {
			return nil, fmt.Errorf("bad route %q: its path must start with a slash", pattern)
		}
		entry := &entry{index: int64(index)}
		for _, found := range wildcard.FindAllStringSubmatch(pattern, -1) {
			entry.wildcards = append(entry.wildcards, found[1])
		}
		table.mux.Handle(pattern, entry)
		if last := words[len(words)-1]; !strings.ContainsAny(last, "{%") && path.Clean(last) == last && last != "/" {
			table.literal[methodAndPath{strings.Join(words[:len(words)-1], " "), last}] = entry.index
		}
	}
	return table, nil
}

// Match sets the request's Route and Params and returns nil or, if no route
// takes the request, returns the reply to give in the guest's place.
func (t *Table) Match(request *abi.Request) *abi.Response {
	index, found := t.literal[methodAndPath{request.Method, request.Path}]
	if !found && request.Method != http.MethodHead { // which a GET route takes first
		index, found = t.literal[methodAndPath{"", request.Path}]
	}
	if found {
		request.Route, request.Params = index, nil
		return nil
	}

	decoded, err := url.PathUnescape(request.Path)
	if err != nil {
		return &abi.Response{Status: http.StatusBadRequest, Body: []byte(err.Error() + "\n")}
	}
	p := &probe{request: request, url: url.URL{Path: decoded}}
	if decoded != request.Path {
		p.url.RawPath = request.Path
	}
	p.http.Method, p.http.URL = request.Method, &p.url
	t.mux.ServeHTTP(p, &p.http)
	if p.refusal == nil {
		return nil
	}
	for name := range p.header {
		p.refusal.Header = append(p.refusal.Header, abi.Pair{Name: name, Value: p.header.Get(name)})
	}
	return p.refusal
}

type entry struct {
	index     int64
	wildcards []string
}

func (e *entry) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	request := w.(*probe).request
	request.Route, request.Params = e.index, nil
	for _, name := range e.wildcards {
		request.Params = append(request.Params, abi.Pair{Name: name, Value: r.PathValue(name)})
	}
}

// probe is sent through the mux, to learn where it arrives or what the mux answers.
type probe struct {
	request *abi.Request
	http    http.Request
	url     url.URL
	header  http.Header
	refusal *abi.Response
}

func (p *probe) Header() http.Header {
	if p.header == nil {
		p.header = http.Header{}
	}
	return p.header
}

func (p *probe) WriteHeader(status int) { p.refusal = &abi.Response{Status: int64(status)} }

func (p *probe) Write(b []byte) (int, error) {
	p.refusal.Body = append(p.refusal.Body, b...)
	return len(b), nil
}
