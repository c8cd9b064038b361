// Package sdk tests Dapr's own SDKs against Berth.
package sdk

import (
	"testing"

	"github.com/berth/berth/tests/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }
