package berthtest

import (
	"encoding/json"
	"slices"

	"github.com/berth/berth/abi"
	berth "github.com/berth/berth/guests/go"
)

// SetVar gives the guest a var, as berth.yaml does.
func (h *Host) SetVar(name, value string) { h.vars[name] = value }

// DoAs is [Host.Do] for a request whose token names the principal. Its Tenant stands for the token's.
func (h *Host) DoAs(principal berth.Principal, r *berth.Request) *berth.Response {
	h.t.Helper()
	verified, err := json.Marshal(struct {
		ID    string          `json:"id"`
		Roles []string        `json:"roles"`
		Attr  json.RawMessage `json:"attr,omitempty"`
	}{principal.ID, principal.Roles, principal.Attr})
	if err != nil {
		h.t.Fatalf("the principal's Attr: %v", err)
	}
	signedIn := *r
	signedIn.Header = slices.Clone(r.Header)
	signedIn.Header.Set(abi.PrincipalHeader, string(verified))
	return h.Do(&signedIn)
}

func init() {
	provide(abi.OpVar, func(h *Host, in *abi.VarName) (abi.Frame, *abi.Error) {
		value, found := h.vars[in.Name]
		return &abi.Var{Found: found, Value: value}, nil
	})
}
