// Package invoke tests invocation, access control and middleware.
package invoke

import (
	"testing"

	"github.com/berth/berth/tests/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }
