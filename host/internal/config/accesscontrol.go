package config

import (
	"cmp"
	"slices"
	"strings"
)

// defaultTrustDomain is Dapr's.
const defaultTrustDomain = "public"

// withDefaults follows Dapr: a list that says anything, but names no default action, denies.
func (a AccessControl) withDefaults() AccessControl {
	if a.DefaultAction == "" && a.TrustDomain == "" && len(a.Policies) == 0 {
		a.DefaultAction = Allow
	}
	a.DefaultAction = cmp.Or(a.DefaultAction, Deny)
	a.TrustDomain = strings.ToLower(cmp.Or(a.TrustDomain, defaultTrustDomain)) // SPIFFE has no capitals
	return a
}

// Invocation is a call, as [AccessControl] judges it.
type Invocation struct {
	// AppID, Namespace and TrustDomain are the caller's.
	AppID, Namespace, TrustDomain string
	// Foreign says that the caller is in another namespace, where no default lets it in.
	Foreign bool
	// Path is decoded. Verb is empty for a gRPC app, to which letter case matters.
	Path, Verb string
}

// Allows reports whether the app takes a call.
func (a AccessControl) Allows(call Invocation) bool {
	action := cmp.Or(a.DefaultAction, Allow)
	if call.Foreign {
		action = Deny
	}
	for _, policy := range slices.Backward(a.Policies) {
		if policy.AppID == call.AppID && policy.Namespace == call.Namespace && strings.EqualFold(policy.TrustDomain, call.TrustDomain) {
			return cmp.Or(policy.actionFor(call), policy.DefaultAction, action) == Allow
		}
	}
	return action == Allow
}

// actionFor goes by the first operation that matches the path, and by others of the same name.
func (p AppPolicy) actionFor(call Invocation) Action {
	split := func(path string) []string {
		if call.Verb != "" {
			path = strings.ToLower(path)
		}
		// Servers may take a backslash for a slash, and several slashes for one.
		return strings.FieldsFunc(path, func(r rune) bool { return r == '/' || r == '\\' })
	}
	path := split(call.Path)
	first := slices.IndexFunc(p.Operations, func(op Operation) bool { return pathMatches(split(op.Name), path) })
	if first < 0 {
		return ""
	}
	for _, op := range p.Operations[first:] {
		if op.Name == p.Operations[first].Name && op.covers(call.Verb) {
			return cmp.Or(op.Action, Deny)
		}
	}
	return ""
}

// covers errs on the side of denial for an operation that lists no verb.
func (op Operation) covers(verb string) bool {
	return verb == "" || len(op.HTTPVerbs) == 0 && op.Action != Allow ||
		slices.ContainsFunc(op.HTTPVerbs, func(listed string) bool { return listed == "*" || strings.EqualFold(listed, verb) })
}

// pathMatches takes a pattern to cover all that is under it, unless it ends in /*, or is /.
func pathMatches(pattern, path []string) bool {
	switch last := len(pattern) - 1; {
	case last < 0:
		return len(path) == 0
	case pattern[last] != "*":
		pattern = append(slices.Clip(pattern), "**")
	case wildMatch(pattern[:last], path, "**", segmentMatches):
		return true
	}
	return wildMatch(pattern, path, "**", segmentMatches)
}

func segmentMatches(pattern, segment string) bool {
	return wildMatch([]byte(pattern), []byte(segment), '*', func(a, b byte) bool { return a == b })
}

// wildMatch lets star stand for any run of items. It goes back only to the
// last star, so no caller's path can make it slow.
func wildMatch[T comparable](pattern, items []T, star T, matches func(pattern, item T) bool) bool {
	p, afterStar, resume := 0, -1, 0
	for i := 0; i < len(items); {
		switch {
		case p < len(pattern) && pattern[p] == star:
			p++
			afterStar, resume = p, i
		case p < len(pattern) && matches(pattern[p], items[i]):
			p, i = p+1, i+1
		case afterStar >= 0:
			resume++
			p, i = afterStar, resume
		default:
			return false
		}
	}
	return !slices.ContainsFunc(pattern[p:], func(rest T) bool { return rest != star })
}
