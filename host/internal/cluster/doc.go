// Package cluster joins hosts that share a backend. The backend does all of the
// coordination: each host holds a lease in it, lists its apps there, and claims
// actors under that lease. Calls between hosts go directly, over mutual TLS.
//
// The tier also holds apps' certificates (identity) and the form of a call
// between hosts (peer). It may import package app itself, and the tiers below that.
package cluster
