package berth

import (
	"encoding/json"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/guests/go/internal/link"
)

// Principal is who wants to act.
type Principal struct {
	ID    string
	Roles []string
	// Attr is a JSON object, or nil.
	Attr json.RawMessage
	// PolicyVersion and Scope choose among policies. Empty is the default.
	PolicyVersion, Scope string
}

// Resource is what is acted on.
type Resource struct {
	Kind, ID string
	// Attr is a JSON object, or nil.
	Attr json.RawMessage
	// PolicyVersion and Scope choose among policies. Empty is the default.
	PolicyVersion, Scope string
}

// Access is a question for the gatekeeper.
//
//	allowed, err := berth.Access{Principal: user, Resource: book, Action: "update"}.Check()
type Access struct {
	Principal Principal
	Resource  Resource
	Action    string
	// Metadata is a JSON object, or nil.
	Metadata json.RawMessage
}

func (a Access) frame() *abi.Access {
	return &abi.Access{
		PrincipalID: a.Principal.ID, Roles: a.Principal.Roles, PrincipalAttr: a.Principal.Attr,
		Kind: a.Resource.Kind, ResourceID: a.Resource.ID, ResourceAttr: a.Resource.Attr,
		Action: a.Action, Metadata: a.Metadata,
		PrincipalVersion: a.Principal.PolicyVersion, PrincipalScope: a.Principal.Scope,
		ResourceVersion: a.Resource.PolicyVersion, ResourceScope: a.Resource.Scope,
	}
}

// Check asks whether the host's policies allow the access. With an error, they do not.
func (a Access) Check() (allowed bool, err error) {
	var decision abi.Decision
	err = link.Call(abi.OpCheck, a.frame(), &decision)
	return err == nil && decision.Effect == abi.EffectAllow, err
}

// Filter asks which resources of the kind the policies allow the access to. The
// answer is a condition such as {"authorId":{"eq":"u1"}}.
func (a Access) Filter() (json.RawMessage, error) {
	var filter abi.Filter
	err := link.Call(abi.OpFilter, a.frame(), &filter)
	return filter.Allow, err
}
