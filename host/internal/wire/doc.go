// Package wire is the tier of formats and errors that cross a boundary:
// faults, CloudEvents, JSON, metadata, streamed bodies and their frames.
//
// It is the bottom tier, and imports no other.
package wire
