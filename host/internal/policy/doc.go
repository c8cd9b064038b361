// Package policy is the tier of decisions that users write: the gatekeeper,
// resiliency, and the two ways in which a policy module is called.
//
// It may import sandbox and the tiers below that.
package policy
