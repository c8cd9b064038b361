// Package observe tests metrics, traces, logs and the dashboard.
package observe

import (
	"testing"

	"github.com/berth/berth/tests/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }
