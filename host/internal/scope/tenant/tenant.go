// Package tenant says whose work a handler is doing. A job or an event names
// its tenant in the "schema" of its envelope, and a call in its metadata. Each tenant has its own state and actors.
package tenant

import (
	"bytes"
	"context"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/host/internal/wire/envelope"
	"github.com/berth/berth/host/internal/wire/fault"
	"github.com/berth/berth/host/internal/wire/jsonscan"
)

// Attribute is the member of an envelope that names its tenant.
const Attribute = "schema"

const maxName = 512

type contextKey struct{}

type current struct {
	name string
	// follows says that the handler's calls are the tenant's too. That is not so for an
	// event or a job, whose handlers rely on the apps and actors that they call being shared.
	follows bool
}

// With returns a context that works for the tenant, or for none if the name is empty.
func With(ctx context.Context, name string) context.Context {
	if name == Of(ctx) {
		return ctx
	}
	return context.WithValue(ctx, contextKey{}, current{name: name})
}

// Called is With for the callee of an invocation or an actor's turn.
func Called(ctx context.Context, name string) context.Context {
	if name == "" {
		return With(ctx, "")
	}
	return context.WithValue(ctx, contextKey{}, current{name, true})
}

// Following returns the tenant of the calls in ctx that name none.
func Following(ctx context.Context) string {
	if own, _ := ctx.Value(contextKey{}).(current); own.follows {
		return own.name
	}
	return ""
}

// ForCall returns the tenant of a call, if the caller may name it.
func ForCall(ctx context.Context, caller *scope.Scope, named string) (string, error) {
	if named == "" {
		return Following(ctx), nil
	}
	if len(named) > maxName || !utf8.ValidString(named) || strings.ContainsFunc(named, unicode.IsControl) || strings.TrimSpace(named) != named {
		return "", fault.Malformed.Errorf("a tenant's name is one line of at most %d bytes, with no space at either end", maxName)
	}
	return named, Check(ctx, caller, named)
}

// Of returns the tenant that ctx works for, or "".
func Of(ctx context.Context) string {
	own, _ := ctx.Value(contextKey{}).(current)
	return own.name
}

// Envelope is an unwrapped payload. Its Data is part of the payload.
type Envelope struct {
	Type, Tenant string
	Data         []byte
}

// Unwrap opens a payload that is a JSON object with "type" and "data".
// Any other payload comes back as the Data of an envelope with nothing else.
func Unwrap(payload []byte) Envelope {
	var kind, data, name jsonscan.Value
	members := jsonscan.Object(payload)
	for members.Next() {
		switch string(members.Name()) {
		case "type":
			kind = members.Value()
		case "data":
			data = members.Value()
		case Attribute:
			name = members.Value()
		}
	}
	if members.Err() != nil || kind == nil || data == nil {
		return Envelope{Data: payload}
	}
	return Envelope{Type: string(kind.Text()), Tenant: nameIn(name), Data: data}
}

// nameIn takes a string or a number. An object under "schema" is some other kind of schema.
func nameIn(value jsonscan.Value) string {
	if len(value) == 0 || value.IsObject() || value[0] == '[' {
		return ""
	}
	return string(value.Text())
}

// MayBeNamed spares most JSON a closer look. A name could only hide behind an escape.
func MayBeNamed(text []byte) bool {
	return bytes.Contains(text, []byte(`"`+Attribute+`"`)) || bytes.Contains(text, []byte(`\u00`))
}

// OfEvent returns the tenant that a CloudEvent names or, failing that, its data does as an envelope.
func OfEvent(event *envelope.Event) string {
	if !MayBeNamed(event.Bytes()) {
		return ""
	}
	if name := nameIn(event.Get(Attribute)); name != "" {
		return name
	}
	return Unwrap(event.Data()).Tenant
}

// Check refuses a tenant that the caller may not name. A handler that works for
// one tenant never names another.
func Check(ctx context.Context, caller *scope.Scope, name string) error {
	if current := Of(ctx); name != "" && current != "" && name != current {
		return fault.Denied.Errorf("a handler that works for tenant %q cannot name tenant %q", current, name)
	}
	if name == "" || name == Of(ctx) {
		return nil
	}
	return caller.Guard.Tenant(ctx, name)
}
