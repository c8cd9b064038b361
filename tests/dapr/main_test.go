// Package dapr checks behaviour that an app, an SDK or an operator knows from Dapr.
package dapr

import (
	"testing"

	"github.com/berth/berth/tests/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

func document(kind, name, rest string) string {
	return "---\napiVersion: dapr.io/v1alpha1\nkind: " + kind + "\nmetadata: {name: " + name + "}\n" + rest + "\n"
}
