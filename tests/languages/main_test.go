// Package languages tests the SDK and the project template of each guest language.
package languages

import (
	"testing"

	"github.com/berth/berth/tests/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }
