// Package wire is the tier of formats and errors that cross a boundary:
// faults, CloudEvents, JSON, metadata and streamed bodies.
//
// It is the bottom tier, and imports no other.
package wire
