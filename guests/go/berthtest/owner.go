package berthtest

import (
	"github.com/berth/berth/abi"
	berth "github.com/berth/berth/guests/go"
)

// owner is whose state a handler sees: the app's, a tenant's or an actor's.
type owner struct {
	tenant             string
	actorType, actorID string
	// called says that the handler is a route's or an actor's, whose calls are its tenant's too.
	called bool
}

// place returns the key under which the fake host keeps an owner's value.
func (o owner) place(key abi.StateKey) abi.StateKey {
	if key.Store == "" {
		key.Key = o.tenant + "||" + o.actorType + "||" + o.actorID + "||" + key.Key
	} else if o.tenant != "" {
		key.Store = string(Tenant(berth.Store(key.Store), o.tenant))
	}
	return key
}

// Tenant returns the name under which [Host.State] and [Host.SetState] reach a tenant's part of a store.
func Tenant(store berth.Store, tenant string) berth.Store { return store + berth.Store("||"+tenant) }

// forCall returns the tenant of a call that the handler makes.
func (o owner) forCall(named string) (string, *abi.Error) {
	switch {
	case named == "" && o.called:
		return o.tenant, nil
	case named != "" && o.tenant != "" && named != o.tenant:
		return "", failure(abi.CodeDenied, "a handler that works for tenant %q cannot name tenant %q", o.tenant, named)
	}
	return named, nil
}
