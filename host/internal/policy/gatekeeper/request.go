package gatekeeper

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/host/internal/wire/fault"
	"github.com/berth/berth/host/internal/wire/jsonscan"
	"github.com/berth/berth/internal/yamlfile"
)

// CheckRequest is the JSON body of a check.
type CheckRequest struct {
	// Accesses holds each action of each resource in turn.
	Accesses []abi.Access
	Explain  bool
	// counts holds each resource's number of actions.
	counts []int
}

// ParseCheck reads a check. The result points into body.
func ParseCheck(body []byte) (request CheckRequest, err error) {
	var p parser
	var common abi.Access
	var principal, resources jsonscan.Value
	p.object("the request", body, func(name []byte, value jsonscan.Value) {
		switch string(name) {
		case "principal":
			principal = value
		case "resources":
			resources = value
		case "metadata":
			common.Metadata = value
		case "explain":
			request.Explain = string(value) == "true"
		case "requestId":
		default:
			p.unknown(name, "principal", "resources", "metadata", "explain")
		}
	})
	p.principal(principal, &common)
	p.list("resources", resources, func(entry jsonscan.Value) { p.entry(entry, common, &request) })
	if request.counts == nil {
		p.fail(errors.New("resources is empty"))
	}
	return request, fault.Malformed.Wrap(p.err)
}

func (p *parser) entry(entry jsonscan.Value, access abi.Access, request *CheckRequest) {
	var resource, actions jsonscan.Value
	p.object("an entry of resources", entry, func(name []byte, value jsonscan.Value) {
		switch string(name) {
		case "resource":
			resource = value
		case "actions":
			actions = value
		default:
			p.unknown(name, "resource", "actions")
		}
	})
	p.resource(resource, &access)
	before := len(request.Accesses)
	p.list("actions", actions, func(action jsonscan.Value) {
		access.Action = p.string("an action", action)
		if request.Accesses = append(request.Accesses, access); len(request.Accesses) > MaxDecisions {
			p.fail(fault.TooLarge.Errorf("a check has at most %d actions in all", MaxDecisions))
		}
	})
	if len(request.Accesses) == before {
		p.fail(errors.New("actions is empty"))
	}
	request.counts = append(request.counts, len(request.Accesses)-before)
}

// ParseFilter reads the JSON body of a filter. The result points into body.
func ParseFilter(body []byte) (access abi.Access, err error) {
	var p parser
	var principal, resource jsonscan.Value
	p.object("the request", body, func(name []byte, value jsonscan.Value) {
		switch string(name) {
		case "principal":
			principal = value
		case "resource":
			resource = value
		case "action":
			access.Action = p.string("action", value)
		case "metadata":
			access.Metadata = value
		case "requestId":
		default:
			p.unknown(name, "principal", "resource", "action", "metadata")
		}
	})
	p.principal(principal, &access)
	p.resource(resource, &access)
	return access, fault.Malformed.Wrap(p.err)
}

// parser keeps its first error. It refuses unknown fields, because attributes
// that were passed over could be the ones that a deny rule looks for.
type parser struct{ err error }

func (p *parser) fail(err error) { p.err = cmp.Or(p.err, err) }

func (p *parser) unknown(name []byte, known ...string) {
	p.fail(fmt.Errorf("the field %.64q is not one of %v%s", name, known, yamlfile.DidYouMean(string(name[:min(len(name), 64)]), known)))
}

func (p *parser) principal(principal jsonscan.Value, access *abi.Access) {
	p.object("principal", principal, func(name []byte, value jsonscan.Value) {
		switch string(name) {
		case "id":
			access.PrincipalID = p.string("the principal's id", value)
		case "roles":
			p.list("roles", value, func(role jsonscan.Value) { access.Roles = append(access.Roles, p.string("a role", role)) })
		case "attr":
			access.PrincipalAttr = value
		case "policyVersion":
			access.PrincipalVersion = p.string("the principal's policyVersion", value)
		case "scope":
			access.PrincipalScope = p.string("the principal's scope", value)
		default:
			p.unknown(name, "id", "roles", "attr", "policyVersion", "scope")
		}
	})
}

func (p *parser) resource(resource jsonscan.Value, access *abi.Access) {
	p.object("resource", resource, func(name []byte, value jsonscan.Value) {
		switch string(name) {
		case "kind":
			access.Kind = p.string("the resource's kind", value)
		case "id":
			access.ResourceID = p.string("the resource's id", value)
		case "attr":
			access.ResourceAttr = value
		case "policyVersion":
			access.ResourceVersion = p.string("the resource's policyVersion", value)
		case "scope":
			access.ResourceScope = p.string("the resource's scope", value)
		default:
			p.unknown(name, "kind", "id", "attr", "policyVersion", "scope")
		}
	})
}

// object visits the members that are not null.
func (p *parser) object(what string, text []byte, visit func(name []byte, value jsonscan.Value)) {
	members := jsonscan.Object(text)
	for p.err == nil && members.Next() {
		if !members.Value().IsNull() {
			visit(members.Name(), members.Value())
		}
	}
	p.finish(what, text, members.Err())
}

func (p *parser) list(what string, text []byte, visit func(jsonscan.Value)) {
	items := jsonscan.Array(text)
	for p.err == nil && items.Next() {
		visit(items.Value())
	}
	p.finish(what, text, items.Err())
}

func (p *parser) finish(what string, text []byte, err error) {
	if len(text) == 0 {
		p.fail(fmt.Errorf("%s is missing", what))
	} else if err != nil {
		p.fail(fmt.Errorf("%s: %w", what, err))
	}
}

func (p *parser) string(what string, value jsonscan.Value) string {
	if !value.IsString() {
		p.fail(fmt.Errorf("%s must be a string", what))
	}
	return string(value.Text())
}
