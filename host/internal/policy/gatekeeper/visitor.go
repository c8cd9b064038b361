package gatekeeper

import (
	"context"
	"encoding/json"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf16"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/host/internal/wire/fault"
	"github.com/berth/berth/host/internal/wire/jsonscan"
)

// anonymous is the id, the role and the type of a principal who has shown no token.
const anonymous = "anonymous"

const maxTenant = 512

// Visitor is who has made a request of the public. It is zero for one who has shown no token.
type Visitor struct {
	// Principal is JSON in ASCII, so that it can be a header: the id, the roles, and the claims as attr.
	Principal string
	Tenant    string
}

// Admit verifies the token of a request of the public to the guard's own app, and has the policies judge what they enforce.
func (g *Guard) Admit(ctx context.Context, namespace, authorization, verb, path string) (visitor Visitor, err error) {
	if g == nil {
		return visitor, nil
	}
	access := abi.Access{PrincipalID: anonymous, Roles: []string{anonymous}, Metadata: object("appId", g.appID, "namespace", namespace, "principalType", anonymous)}
	if g.bearers != nil && (authorization != "" || g.bearers.Required) {
		access = g.asBearer
		if visitor, err = g.bearers.visitor(authorization, &access); err != nil {
			return Visitor{}, err
		}
	}
	if g.tenant && visitor.Tenant != "" {
		if err := g.judge(ctx, access, "tenant", nil, Use{visitor.Tenant, "use"}); err != nil {
			return Visitor{}, err
		}
	}
	if g.invoke {
		judge := func(attr []byte) error { return g.judge(ctx, access, "app", attr, Use{g.appID, "invoke"}) }
		if err := eachReading(namespace, verb, path, judge); err != nil {
			return Visitor{}, err
		}
	}
	return visitor, nil
}

func (v *verifier) visitor(authorization string, access *abi.Access) (visitor Visitor, err error) {
	if err := v.identify(authorization, access); err != nil {
		return visitor, err
	}
	if v.TenantClaim != "" {
		// Without one, the handler would work on the state that belongs to no tenant.
		if visitor.Tenant = tenantIn(access.PrincipalAttr, v.TenantClaim); visitor.Tenant == "" {
			return visitor, fault.Denied.Errorf("the token of %s names no tenant: its claim %s must be a number, or one line of at most %d bytes", access.PrincipalID, v.TenantClaim, maxTenant)
		}
	}
	principal, err := json.Marshal(struct {
		ID    string          `json:"id"`
		Roles []string        `json:"roles"`
		Attr  json.RawMessage `json:"attr"`
	}{access.PrincipalID, append([]string{}, access.Roles...), access.PrincipalAttr})
	visitor.Principal = inASCII(string(principal))
	return visitor, err
}

// tenantIn reads a claim by its path, as [roles] does. It returns "" for one that cannot name a tenant.
func tenantIn(claims jsonscan.Value, path string) (name string) {
	for members := jsonscan.Object(claims); name == "" && members.Next(); {
		rest, matches := strings.CutPrefix(path, string(members.Name()))
		switch value := members.Value(); {
		case matches && strings.HasPrefix(rest, "."):
			name = tenantIn(value, rest[1:])
		case matches && rest == "" && (value.IsString() || '0' <= value[0] && value[0] <= '9'):
			name = string(value.Text())
		}
	}
	// A header would lose the spaces at its ends, and two tenants could become one.
	if len(name) > maxTenant || strings.ContainsFunc(name, unicode.IsControl) || name != strings.TrimSpace(name) {
		return ""
	}
	return name
}

// inASCII escapes the rest of a JSON text's characters, since servers do not agree on what a header's other bytes mean.
func inASCII(text string) string {
	var out strings.Builder
	for _, r := range text {
		if r < unicode.MaxASCII {
			out.WriteRune(r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			fmt.Fprintf(&out, `\u%04x`, unit)
		}
	}
	return out.String()
}
