// Package cli tests berth run, bench and validate.
package cli

import (
	"testing"

	"github.com/berth/berth/tests/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }
