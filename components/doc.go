// Package components holds the contracts between a Berth host and the places
// where it keeps things: state stores, brokers, lock stores, secret stores and
// configuration stores. It also has those of bindings to outside systems.
//
// A component knows nothing of the host. It is opened from a [Spec], is safe
// for concurrent use, and is closed once, after its last call has returned.
// Keys and topics reach it complete: the host has already added app prefixes.
//
// Components that live in one place, such as one data directory or one Redis,
// share a [Backend], which commits to all of them in one atomic write.
//
// An error says whether its operation was refused, was not attempted, or may
// have happened. See [Fate].
//
// Every implementation passes the suite in package conformance.
package components
