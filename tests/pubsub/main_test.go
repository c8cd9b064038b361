// Package pubsub tests publishing, delivery and dead letters.
package pubsub

import (
	"testing"

	"github.com/berth/berth/tests/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }
