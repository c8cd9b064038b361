package abi

// The policy hooks. A host calls only those that the module's [Manifest] names.
// During a hook the only op that works is [OpLog].
const (
	// CallCheck takes an [Access] and returns a [Decision].
	CallCheck Call = 50
	// CallFilter takes an [Access] whose resource has only a kind, and returns a [Filter].
	CallFilter Call = 51
	// CallRetry takes a [Situation] after a failed attempt, and returns a [Verdict].
	CallRetry Call = 52
	// CallTrip takes a [Situation] after a failure that a closed breaker has counted, and returns a [Verdict].
	CallTrip Call = 53
	// CallAdmit takes a [Situation] before each attempt, and returns a [Verdict].
	CallAdmit Call = 54
)

// The names of the hooks in a [Manifest].
const (
	HookCheck  = "check"
	HookFilter = "filter"
	HookRetry  = "retry"
	HookTrip   = "trip"
	HookAdmit  = "admit"
)

// A handler asks the gatekeeper with these. Both take an [Access].
const (
	// OpCheck returns a [Decision] that is never without an effect.
	OpCheck Op = 50
	// OpFilter returns a [Filter] with the denials already taken out of Allow.
	OpFilter Op = 51
)

// Access asks whether a principal may do something to a resource.
// The attributes and the metadata are JSON objects, or absent.
type Access struct {
	PrincipalID   string
	Roles         []string
	PrincipalAttr []byte
	Kind          string
	ResourceID    string
	ResourceAttr  []byte
	Action        string
	Metadata      []byte
	// The versions and scopes choose among policies. Empty is the default.
	PrincipalVersion, PrincipalScope string
	ResourceVersion, ResourceScope   string
}

func (f *Access) fields(c *codec) {
	c.string(1, &f.PrincipalID)
	c.strings(2, &f.Roles)
	c.bytes(3, &f.PrincipalAttr)
	c.string(4, &f.Kind)
	c.string(5, &f.ResourceID)
	c.bytes(6, &f.ResourceAttr)
	c.string(7, &f.Action)
	c.bytes(8, &f.Metadata)
	c.string(9, &f.PrincipalVersion)
	c.string(10, &f.PrincipalScope)
	c.string(11, &f.ResourceVersion)
	c.string(12, &f.ResourceScope)
}

// Effect is a policy's answer.
type Effect int64

// The effects. A reader takes one that it does not know as EffectDeny.
const (
	EffectNone  Effect = 0 // no rule applies
	EffectAllow Effect = 1
	EffectDeny  Effect = 2
)

// Decision is an effect, and the rule that gave it.
type Decision struct {
	Effect Effect
	Rule   string
}

func (f *Decision) fields(c *codec) {
	c.int(1, (*int64)(&f.Effect))
	c.string(2, &f.Rule)
}

// Filter holds, as JSON, the conditions under which a resource is allowed and
// under which it is denied. An absent one never holds.
type Filter struct {
	Allow, Deny []byte
}

func (f *Filter) fields(c *codec) {
	c.bytes(1, &f.Allow)
	c.bytes(2, &f.Deny)
}

// Situation is what the host knows of a call. Each hook gets the first two
// fields and its own group.
type Situation struct {
	// Target is such as "app/orders" or "component/statestore/outbound".
	Target string
	// Params is the JSON that the Resiliency document gives the module.
	Params []byte

	// For CallRetry. Attempt counts from 1. Status is HTTP's or gRPC's, or 0.
	Attempt, ElapsedMillis   int64
	Status, RetryAfterMillis int64
	TimedOut                 bool

	// For CallTrip.
	Requests, TotalSuccesses, TotalFailures, ConsecutiveFailures int64

	// For CallAdmit: the attempts that are running, and those admitted in the
	// last second. Neither counts this one.
	InFlight, LastSecond int64
}

func (f *Situation) fields(c *codec) {
	c.string(1, &f.Target)
	c.bytes(2, &f.Params)
	c.int(3, &f.Attempt)
	c.int(4, &f.ElapsedMillis)
	c.int(5, &f.Status)
	c.int(6, &f.RetryAfterMillis)
	c.bool(7, &f.TimedOut)
	c.int(8, &f.Requests)
	c.int(9, &f.TotalSuccesses)
	c.int(10, &f.TotalFailures)
	c.int(11, &f.ConsecutiveFailures)
	c.int(12, &f.InFlight)
	c.int(13, &f.LastSecond)
}

// Verdict answers "retry?", "trip?" or "admit?".
type Verdict struct {
	// Decided is false to leave the question to the built-in module.
	Decided bool
	Yes     bool
	// WaitMillis is the pause before a retry, or when to try again after a refusal.
	WaitMillis int64
}

func (f *Verdict) fields(c *codec) {
	c.bool(1, &f.Decided)
	c.bool(2, &f.Yes)
	c.int(3, &f.WaitMillis)
}
