package httpapi

import (
	"strings"
	"testing"

	"github.com/berth/berth/internal/testenv/openapi"
)

func TestOpenAPIHasEveryRoute(t *testing.T) {
	invocation := route{"invoke", stable, "GET HEAD POST PUT PATCH DELETE OPTIONS", "/invoke/{app}/method/*", nil} // ServeHTTP matches it by hand
	var served []string
	for _, entry := range append([]route{invocation}, routes...) {
		if entry.api == "" && !strings.HasPrefix(entry.pattern, "/healthz") {
			continue // it only says that an API is absent
		}
		for _, version := range entry.versions {
			for method := range strings.FieldsSeq(entry.methods) {
				served = append(served, method+" /"+version+entry.pattern)
			}
		}
	}
	openapi.Match(t, "../../../../docs/openapi.yaml", served)
}
