// Package actors tests actors, their reminders and their timers.
package actors

import (
	"testing"

	"github.com/berth/berth/tests/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }
