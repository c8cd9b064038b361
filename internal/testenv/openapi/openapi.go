// Package openapi holds an OpenAPI file to the routes that a server has.
package openapi

import (
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"
)

var (
	parameter = regexp.MustCompile(`\{\w+\}|\*`)
	reference = regexp.MustCompile(`#/components/schemas/(\w+)`)
)

// Match fails the test unless the file describes exactly these routes, each
// as in "GET /apps/{app}". The names of parameters do not count.
func Match(t testing.TB, file string, routes []string) {
	t.Helper()
	content, err := os.ReadFile(file)
	if err != nil {
		t.Fatal(err)
	}
	var document struct {
		Paths      map[string]map[string]yaml.Node
		Components struct{ Schemas map[string]yaml.Node }
	}
	if err := yaml.Unmarshal(content, &document); err != nil {
		t.Fatal(err)
	}
	for _, found := range reference.FindAllSubmatch(content, -1) {
		if _, defined := document.Components.Schemas[string(found[1])]; !defined {
			t.Errorf("%s refers to a schema %s, which it does not have", file, found[1])
		}
	}

	var described []string
	for path, item := range document.Paths {
		delete(item, "parameters")
		for method := range item {
			described = append(described, strings.ToUpper(method)+" "+path)
		}
	}
	for _, route := range notAmong(routes, described) {
		t.Errorf("%s does not describe %s", file, route)
	}
	for _, route := range notAmong(described, routes) {
		t.Errorf("%s describes %s, which is not a route", file, route)
	}
}

func notAmong(routes, others []string) []string {
	shapes := map[string]bool{}
	for _, other := range others {
		shapes[parameter.ReplaceAllString(other, "{}")] = true
	}
	return slices.DeleteFunc(slices.Clone(routes), func(route string) bool { return shapes[parameter.ReplaceAllString(route, "{}")] })
}
