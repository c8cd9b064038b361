// Package durability tests kills, full disks, and what earlier releases stored.
package durability

import (
	"testing"

	"github.com/berth/berth/tests/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }
