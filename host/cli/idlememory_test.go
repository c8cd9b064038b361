package cli

import (
	"runtime"
	"testing"
	"time"
)

func TestMemoryIsReturnedAfterABurst(t *testing.T) {
	const burst = 256 << 20
	go returnMemoryWhenIdle(t.Context())
	time.Sleep(idleCheck / 4) // it takes what is held at its start for normal
	garbage := make([]byte, burst)
	_, peak := readHeap()
	runtime.KeepAlive(garbage)

	deadline := time.Now().Add(25 * time.Second)
	for _, held := readHeap(); held > peak-burst/2; _, held = readHeap() {
		if time.Now().After(deadline) {
			t.Fatalf("the runtime still holds %d of the %d bytes that it held at the peak", held, peak)
		}
		time.Sleep(100 * time.Millisecond)
	}
}
