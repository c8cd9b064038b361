// Package bindings tests bindings and the configuration API.
package bindings

import (
	"testing"

	"github.com/berth/berth/tests/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }
