// Package handlers tests wasm handlers: their ABI, deployment, sandbox and transactions.
package handlers

import (
	"testing"

	"github.com/berth/berth/tests/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }
