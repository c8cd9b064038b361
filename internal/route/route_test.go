package route

import (
	"reflect"
	"strings"
	"testing"

	"github.com/berth/berth/abi"
)

func TestMatch(t *testing.T) {
	table, err := New([]string{"/echo", "GET /orders/{id}", "/files/{path...}", "GET /echo", "GET /orders/new"})
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		method, path  string
		route, status int64
		params        []abi.Pair
	}{
		{"PUT", "/echo", 0, 0, nil},
		{"GET", "/echo", 3, 0, nil},
		{"HEAD", "/echo", 3, 0, nil},
		{"GET", "/orders/new", 4, 0, nil},
		{"GET", "/orders/a%2Fb", 1, 0, []abi.Pair{{Name: "id", Value: "a/b"}}},
		{"GET", "/files/x/y", 2, 0, []abi.Pair{{Name: "path", Value: "x/y"}}},
		{"POST", "/orders/1", 0, 405, nil},
		{"GET", "/other", 0, 404, nil},
		{"GET", "/%zz", 0, 400, nil},
	} {
		request := abi.Request{Method: c.method, Path: c.path}
		var status int64
		if refusal := table.Match(&request); refusal != nil {
			status = refusal.Status
		}
		if status != c.status || request.Route != c.route || !reflect.DeepEqual(request.Params, c.params) {
			t.Errorf("%s %s: status %d, route %d, params %v", c.method, c.path, status, request.Route, request.Params)
		}
	}
}

func TestBadPatternsAreNamed(t *testing.T) {
	for want, patterns := range map[string][]string{
		"must start with a slash": {"orders/{id}"},
		"conflicts with":          {"/a/{x}", "/a/{y}"},
		"bad wildcard":            {"/a/{x"},
	} {
		if _, err := New(patterns); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), ".go:") {
			t.Errorf("%q: got %v, want %q", patterns, err, want)
		}
	}
}
