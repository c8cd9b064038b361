// Package policy tests the gatekeeper and resiliency policies.
package policy

import (
	"testing"

	"github.com/berth/berth/tests/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }
