// Package scope is what one app is and what it may use. Every building block
// takes the caller's Scope, so the same rules hold at every front door.
//
// The tier also holds tenants. It may import policy and the tiers below that.
package scope
