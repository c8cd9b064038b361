package admin

import (
	"maps"
	"slices"
	"testing"

	"github.com/berth/berth/internal/testenv/openapi"
)

func TestOpenAPIHasEveryRoute(t *testing.T) {
	openapi.Match(t, "../../../../docs/openapi-admin.yaml", slices.Collect(maps.Keys(routes)))
}
