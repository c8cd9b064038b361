package sandbox

import (
	"crypto/rand"
	"encoding/binary"
	"math"
	"slices"
	"sync"
	"time"
)

// This is WASI preview 1 for a guest with no files. It stands in for wazero's
// so that each call passes the deadline check, and an exit keeps its stack.

type errno uint64

const (
	errnoSuccess errno = 0
	errnoBadFile errno = 8
	errnoInvalid errno = 28
	errnoNoSys   errno = 52
)

const (
	fdStdin = iota
	fdStdout
	fdStderr
)

const (
	clockRealtime = iota
	clockMonotonic
)

// maxVectors bounds the buffers in a write and the subscriptions in a poll, as IOV_MAX does.
const maxVectors = 1024

var le = binary.LittleEndian

// refusedFileCalls holds the parameters (i for i32, I for i64) of the functions
// that need a file or socket. Libraries import them whether or not they call them.
var refusedFileCalls = map[string]string{
	"fd_advise": "iIIi", "fd_allocate": "iII", "fd_close": "i", "fd_datasync": "i",
	"fd_fdstat_set_flags": "ii", "fd_fdstat_set_rights": "iII", "fd_filestat_get": "ii",
	"fd_filestat_set_size": "iI", "fd_filestat_set_times": "iIIi", "fd_pread": "iiiIi",
	"fd_prestat_dir_name": "iii", "fd_prestat_get": "ii", "fd_pwrite": "iiiIi", "fd_readdir": "iiiIi",
	"fd_renumber": "ii", "fd_seek": "iIii", "fd_sync": "i", "fd_tell": "ii",
	"path_create_directory": "iii", "path_filestat_get": "iiiii", "path_filestat_set_times": "iiiiIIi",
	"path_link": "iiiiiii", "path_open": "iiiiiIIii", "path_readlink": "iiiiii",
	"path_remove_directory": "iii", "path_rename": "iiiiii", "path_symlink": "iiiii", "path_unlink_file": "iii",
	"sock_accept": "iii", "sock_recv": "iiiiii", "sock_send": "iiiii", "sock_shutdown": "ii",
}

var wasi = sync.OnceValue(func() HostModule {
	functions := []HostFunction{
		wasiFunction("args_get", "ii", always(errnoSuccess)),
		wasiFunction("args_sizes_get", "ii", emptyListSizes),
		wasiFunction("environ_get", "ii", always(errnoSuccess)),
		wasiFunction("environ_sizes_get", "ii", emptyListSizes),
		wasiFunction("clock_res_get", "ii", clockResolution),
		wasiFunction("clock_time_get", "iIi", clockTime),
		wasiFunction("fd_fdstat_get", "ii", describeStream),
		wasiFunction("fd_read", "iiii", readStream),
		wasiFunction("fd_write", "iiii", writeStream),
		wasiFunction("poll_oneoff", "iiii", poll),
		wasiFunction("proc_raise", "i", always(errnoNoSys)),
		wasiFunction("random_get", "ii", random),
		wasiFunction("sched_yield", "", always(errnoSuccess)),
		{"proc_exit", I32s(1, 0), func(inst *Instance, stack []uint64) { inst.Trap(exit{uint32(stack[0])}) }},
	}
	for name, params := range refusedFileCalls {
		functions = append(functions, wasiFunction(name, params, always(errnoBadFile)))
	}
	return HostModule{Name: "wasi_snapshot_preview1", Functions: functions}
})

type wasiCall func(inst *Instance, args []uint64) errno

func wasiFunction(name, params string, call wasiCall) HostFunction {
	signature := I32s(len(params), 1)
	for i, letter := range params {
		if letter == 'I' {
			signature.Params[i] = I64
		}
	}
	return HostFunction{name, signature, func(inst *Instance, stack []uint64) { stack[0] = uint64(call(inst, stack)) }}
}

func always(result errno) wasiCall { return func(*Instance, []uint64) errno { return result } }

func emptyListSizes(inst *Instance, args []uint64) errno {
	clear(inst.MustView(args[0], 4))
	clear(inst.MustView(args[1], 4))
	return errnoSuccess
}

func readClock(id uint32) (nanoseconds uint64, known bool) {
	if id == clockRealtime {
		return uint64(time.Now().UnixNano()), true
	}
	// Go's runtime takes a monotonic time of zero for a broken clock.
	return uint64(max(sinceStart(), 1)), id == clockMonotonic
}

func clockResolution(inst *Instance, args []uint64) errno {
	if _, known := readClock(uint32(args[0])); !known {
		return errnoInvalid
	}
	le.PutUint64(inst.MustView(args[1], 8), uint64(time.Microsecond))
	return errnoSuccess
}

func clockTime(inst *Instance, args []uint64) errno {
	now, known := readClock(uint32(args[0]))
	if !known {
		return errnoInvalid
	}
	le.PutUint64(inst.MustView(args[2], 8), now)
	return errnoSuccess
}

func random(inst *Instance, args []uint64) errno {
	for chunk := range slices.Chunk(inst.MustView(args[0], args[1]), 1<<20) {
		inst.trapIfOverdue()
		_, _ = rand.Read(chunk) // it never fails
	}
	return errnoSuccess
}

func describeStream(inst *Instance, args []uint64) errno {
	const size, characterDevice = 24, 2
	if uint32(args[0]) > fdStderr {
		return errnoBadFile
	}
	stat := inst.MustView(args[1], size)
	clear(stat)
	stat[0] = characterDevice
	return errnoSuccess
}

// readStream finds stdin empty.
func readStream(inst *Instance, args []uint64) errno {
	if uint32(args[0]) != fdStdin {
		return errnoBadFile
	}
	clear(inst.MustView(args[3], 4))
	return errnoSuccess
}

func writeStream(inst *Instance, args []uint64) errno {
	const vectorSize = 8
	fd, count := uint32(args[0]), uint64(uint32(args[2]))
	if fd != fdStdout && fd != fdStderr {
		return errnoBadFile
	}
	if count > maxVectors {
		return errnoInvalid
	}
	var written uint32
	for vectors := inst.MustView(args[1], count*vectorSize); len(vectors) > 0; vectors = vectors[vectorSize:] {
		text := inst.MustView(uint64(le.Uint32(vectors)), uint64(le.Uint32(vectors[4:])))
		output := inst.pool.spec.Stdout
		if fd == fdStderr {
			output = inst.pool.spec.Stderr
			inst.stderr.write(text)
		}
		for chunk := range slices.Chunk(text, 64<<10) {
			if inst.trapIfOverdue(); output != nil {
				output(inst, chunk)
			}
		}
		written += uint32(len(text))
	}
	le.PutUint32(inst.MustView(args[3], 4), written)
	return errnoSuccess
}

// poll waits for the earliest of its subscriptions and reports that one. A
// stream is always ready.
func poll(inst *Instance, args []uint64) errno {
	const subscriptionSize, eventSize = 48, 32
	count := uint64(uint32(args[2]))
	if count == 0 || count > maxVectors {
		return errnoInvalid
	}
	var earliest []byte
	var wait time.Duration
	for subscription := range slices.Chunk(inst.MustView(args[0], count*subscriptionSize), subscriptionSize) {
		if due := dueIn(subscription); earliest == nil || due < wait {
			earliest, wait = subscription, due
		}
	}
	if wait > 0 {
		inst.sleep(wait)
	}

	userData, eventType := le.Uint64(earliest), earliest[8]
	event := inst.MustView(args[1], eventSize)
	clear(event)
	le.PutUint64(event, userData)
	event[10] = eventType
	le.PutUint32(inst.MustView(args[3], 4), 1)
	return errnoSuccess
}

func dueIn(subscription []byte) time.Duration {
	const clockEvent, absoluteTime = 0, 1
	if subscription[8] != clockEvent {
		return 0
	}
	timeout := le.Uint64(subscription[24:])
	if subscription[40]&absoluteTime != 0 {
		now, _ := readClock(le.Uint32(subscription[16:]))
		timeout -= min(timeout, now)
	}
	return time.Duration(min(timeout, math.MaxInt64))
}
