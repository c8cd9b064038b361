package memory_test

import (
	"errors"
	"testing"

	"github.com/berth/berth/components"
	"github.com/berth/berth/components/conformance"
	"github.com/berth/berth/components/memory"
)

func TestConformance(t *testing.T) {
	db, err := memory.Open(nil)
	if err != nil {
		t.Fatal(err)
	}
	defer db.Close()
	store, storeErr := db.StateStore(components.Spec{})
	broker, brokerErr := db.Broker(components.Spec{})
	locks, locksErr := db.LockStore(components.Spec{})
	if err := errors.Join(storeErr, brokerErr, locksErr); err != nil {
		t.Fatal(err)
	}
	conformance.State(t, store)
	conformance.Broker(t, broker)
	conformance.Lock(t, locks)
	conformance.Backend(t, store, broker)
}
