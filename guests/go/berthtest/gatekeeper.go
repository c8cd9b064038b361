package berthtest

import "github.com/berth/berth/abi"

// gatekeeper stands in for a host's policies. Its zero value denies everything, as a host without any does.
type gatekeeper struct {
	check  func(abi.Access) bool
	filter func(abi.Access) string
}

// OnCheck has allow answer the handlers' checks. Until then, all are denied.
func (h *Host) OnCheck(allow func(abi.Access) bool) { h.gatekeeper.check = allow }

// OnFilter has condition answer the handlers' filters, as JSON. Until then, they select nothing.
func (h *Host) OnFilter(condition func(abi.Access) string) { h.gatekeeper.filter = condition }

func init() {
	provide(abi.OpCheck, func(h *Host, access *abi.Access) (abi.Frame, *abi.Error) {
		if allow := h.gatekeeper.check; allow != nil && allow(*access) {
			return &abi.Decision{Effect: abi.EffectAllow}, nil
		}
		return &abi.Decision{Effect: abi.EffectDeny}, nil
	})
	provide(abi.OpFilter, func(h *Host, access *abi.Access) (abi.Frame, *abi.Error) {
		if condition := h.gatekeeper.filter; condition != nil {
			return &abi.Filter{Allow: []byte(condition(*access))}, nil
		}
		return &abi.Filter{Allow: []byte(`{"or":[]}`)}, nil
	})
}
