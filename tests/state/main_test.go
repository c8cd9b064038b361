// Package state tests state, its encryption, locks and tenants.
package state

import (
	"testing"

	"github.com/berth/berth/tests/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }
