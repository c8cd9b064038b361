// Package cluster tests hosts that share a Redis, and backups.
package cluster

import (
	"testing"

	"github.com/berth/berth/tests/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }
