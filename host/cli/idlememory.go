package cli

import (
	"context"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

const (
	idleCheck = 2 * time.Second
	// A host that allocates less than quietBytes between two checks is idle. Its own timers and a scrape need less.
	quietBytes = 16 << 20
	// worthReturning is how much the heap must have grown since it was last given back.
	worthReturning = 8 << 20
)

// returnMemoryWhenIdle gives back what a burst of work has left. Go collects only as a
// program allocates, or else after two minutes, and then frees pages slowly. This is the
// command's doing and not the host's, since a program that embeds one owns its own heap.
func returnMemoryWhenIdle(ctx context.Context) {
	allocatedBefore, settled := readHeap()
	for {
		select {
		case <-time.After(idleCheck):
		case <-ctx.Done():
			return
		}
		allocated, held := readHeap()
		if allocated-allocatedBefore < quietBytes && held > settled+max(worthReturning, settled/4) {
			runtime.GC() // pools let go of their buffers only at the second collection
			debug.FreeOSMemory()
			allocated, settled = readHeap()
		}
		allocatedBefore, settled = allocated, min(settled, held)
	}
}

// readHeap returns the bytes that were ever allocated, and those that the runtime holds now.
func readHeap() (allocated, held uint64) {
	samples := []metrics.Sample{{Name: "/gc/heap/allocs:bytes"}, {Name: "/memory/classes/total:bytes"}, {Name: "/memory/classes/heap/released:bytes"}}
	metrics.Read(samples)
	return samples[0].Value.Uint64(), samples[1].Value.Uint64() - samples[2].Value.Uint64()
}
