package wasmapp

import (
	"strings"
	"testing"

	"github.com/berth/berth/abi"
)

func TestAModuleCannotJoinAnotherAppsGroup(t *testing.T) {
	m := Module{Manifest: abi.Manifest{Subscriptions: []abi.Subscription{
		{Pubsub: "pubsub", Topic: "orders", Metadata: []abi.Pair{{Name: "consumerID", Value: "billing"}}},
	}}}
	if err := m.index(); err == nil || !strings.Contains(err.Error(), "consumerID") {
		t.Errorf("got %v", err)
	}
}
