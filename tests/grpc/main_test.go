// Package grpc tests the gRPC API, and apps that speak gRPC.
package grpc

import (
	"testing"

	"github.com/berth/berth/tests/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }
