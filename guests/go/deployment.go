package berth

import (
	"encoding/json"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/guests/go/internal/link"
)

// Var returns one of the vars that the app was deployed with, or "" if it has none of that name.
// It works in init too, though berthtest has no vars to give that early.
func Var(name string) string {
	value, _ := LookupVar(name)
	return value
}

// LookupVar is Var that tells an empty value from none.
func LookupVar(name string) (value string, found bool) {
	var v abi.Var
	_ = link.Call(abi.OpVar, &abi.VarName{Name: name}, &v) // only a host that has no vars fails
	return v.Value, v.Found
}

// Principal returns whom the request's bearer token names, with the token's claims as Attr.
// There is one only if the request came through the ingress, and the host verified its token.
func (r *Request) Principal() (principal Principal, signedIn bool) {
	var verified struct {
		ID    string
		Roles []string
		Attr  json.RawMessage
	}
	if json.Unmarshal([]byte(r.Header.Get(abi.PrincipalHeader)), &verified) != nil {
		return Principal{}, false
	}
	return Principal{ID: verified.ID, Roles: verified.Roles, Attr: verified.Attr}, true
}
