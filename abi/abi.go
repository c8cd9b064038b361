// Package abi is the contract between a Berth host and its WebAssembly guests:
// function names, call numbers, frames and error codes. docs/abi.md describes
// the same bytes for SDKs in other languages.
//
//	frame := abi.Append(nil, &abi.StateKey{Store: "statestore", Key: "k"})
//	var key abi.StateKey
//	err := abi.Decode(frame, &key)
//
// Numbers and field tags never change their meaning. Readers skip fields that
// they do not know, so the ABI grows without a new version.
package abi

// Version is the ABI version that this package describes.
const Version = 1

// What a guest exports.
const (
	// ExportVersionPrefix, followed by the version, names an empty function.
	// The host reads the version from that name without running anything.
	ExportVersionPrefix = "berth_abi_v"
	// ExportHandle is (call, length i32) -> i64. The guest fetches the request
	// with [ImportRead] and returns [Result] of its reply.
	ExportHandle = "berth_handle"
	// ExportMemory is the guest's linear memory.
	ExportMemory = "memory"
)

// What a guest may import, beside WASI preview 1.
const (
	ImportModule = "berth"
	// ImportCall is (op, pointer, length i32) -> i32. It returns the length of
	// the reply frame or, negated, of an [Error] frame.
	ImportCall = "call"
	// ImportRead is (pointer, length i32). It writes the waiting frame, which
	// must have exactly that length, into the guest's memory.
	ImportRead = "read"
)

// Result packs a reply's address and length for [ExportHandle] to return.
// A negative length marks an [Error] frame.
func Result(pointer uint32, length int32) uint64 {
	return uint64(pointer)<<32 | uint64(uint32(length))
}

// SplitResult is the reverse of [Result].
func SplitResult(result uint64) (pointer uint32, length int32) {
	return uint32(result >> 32), int32(uint32(result))
}

// Call is what a host asks of a guest.
type Call uint32

// Op is what a guest asks of its host.
type Op uint32
