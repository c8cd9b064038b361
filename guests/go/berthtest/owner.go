package berthtest

import (
	"github.com/berth/berth/abi"
	berth "github.com/berth/berth/guests/go"
)

// owner is whose state a handler sees: the app's, a tenant's or an actor's.
type owner struct {
	tenant             string
	actorType, actorID string
}

// place returns the key under which the fake host keeps an owner's value.
func (o owner) place(key abi.StateKey) abi.StateKey {
	if key.Store == "" {
		key.Key = o.actorType + "||" + o.actorID + "||" + key.Key
	} else if o.tenant != "" {
		key.Store = string(Tenant(berth.Store(key.Store), o.tenant))
	}
	return key
}

// Tenant returns the name under which [Host.State] and [Host.SetState] reach a tenant's part of a store.
func Tenant(store berth.Store, tenant string) berth.Store { return store + berth.Store("||"+tenant) }

// runFor makes one call to the guest, and commits its effects if it succeeds.
func (h *Host) runFor(o owner, call abi.Call, request, reply abi.Frame) error {
	h.owner = o
	defer func() { h.owner = owner{} }()
	err := h.run(call, request, reply)
	if err == nil {
		h.commit()
	}
	return err
}
