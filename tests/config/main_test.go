// Package config tests resource files, sidecar flags, limits and pluggable components.
package config

import (
	"testing"

	"github.com/berth/berth/tests/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }
