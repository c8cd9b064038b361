// Command policy is a policy module in Go. For the gatekeeper it keeps
// principals to their own tenant. For resiliency it is a bulkhead.
package main

import (
	"encoding/json"
	"fmt"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/guests/go/policy"
)

func init() {
	policy.OnCheck(check)
	policy.OnFilter(filter)
	policy.OnAdmit(admit)
}

func main() {}

// tenantOf returns nil for attributes without a tenant.
func tenantOf(attr []byte) (*string, error) {
	var parsed struct {
		Tenant *string `json:"tenant"`
	}
	if attr == nil {
		return nil, nil
	}
	err := json.Unmarshal(attr, &parsed)
	return parsed.Tenant, err
}

// check only denies. What is allowed within a tenant is left to other policies.
func check(access *abi.Access) (abi.Decision, error) {
	owner, err := tenantOf(access.ResourceAttr)
	if err != nil || owner == nil {
		return abi.Decision{}, err
	}
	visitor, err := tenantOf(access.PrincipalAttr)
	if visitor == nil || *visitor != *owner {
		return abi.Decision{Effect: abi.EffectDeny, Rule: "another tenant's"}, err
	}
	return abi.Decision{}, nil
}

func filter(access *abi.Access) (abi.Filter, error) {
	visitor, err := tenantOf(access.PrincipalAttr)
	if err != nil {
		return abi.Filter{}, err
	}
	name, err := json.Marshal(visitor) // "ne": null holds for any tenant at all
	return abi.Filter{Deny: fmt.Appendf(nil, `{"tenant":{"ne":%s}}`, name)}, err
}

func admit(s *abi.Situation) (abi.Verdict, error) {
	var params struct {
		MaxInFlight int64 `json:"maxInFlight"`
	}
	err := json.Unmarshal(s.Params, &params)
	return abi.Verdict{Decided: true, Yes: s.InFlight < params.MaxInFlight}, err
}
