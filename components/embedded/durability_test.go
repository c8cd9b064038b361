package embedded

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
	"golang.org/x/sync/errgroup"

	"github.com/berth/berth/components"
	"github.com/berth/berth/internal/testenv"
)

// disk is a file system whose syncs can be held up and whose space can run out.
type disk struct {
	*vfs.MemFS
	syncGate sync.RWMutex
	syncs    atomic.Int32
	full     atomic.Bool
}

func newDisk(t *testing.T) (*disk, fixture) {
	d := &disk{MemFS: vfs.NewCrashableMem()}
	return d, on(t, errorfs.Wrap(d.MemFS, errorfs.InjectorFunc(func(op errorfs.Op) error {
		switch op.Kind {
		case errorfs.OpFileSync, errorfs.OpFileSyncData:
			d.syncGate.RLock()
			defer d.syncGate.RUnlock()
			d.syncs.Add(1)
		case errorfs.OpFileWrite, errorfs.OpCreate:
			if d.full.Load() {
				return syscall.ENOSPC
			}
		}
		return nil
	})), nil)
}

// increment adds one to a key and publishes the result, as a transactional handler would.
func (f fixture) increment(ctx context.Context, key string, ordered func()) (int, error) {
	for {
		item, err := f.store.(components.Peeker).Peek(ctx, key)
		if err != nil {
			return 0, err
		}
		n, _ := strconv.Atoi(string(item.Value))
		value := []byte(strconv.Itoa(n + 1))
		err = f.db.Commit(ctx, &components.Batch{
			State:   []components.StateWrite{{Store: f.store, Ops: []components.StateOp{{Key: key, Value: value, Seen: &item}}}},
			Publish: []components.Publication{{Broker: f.broker, Topic: "topic", Message: components.Message{Data: value}}},
			Ordered: ordered,
		})
		if !errors.Is(err, components.ErrConflict) {
			return n + 1, err
		}
	}
}

// wantCountAtLeast checks that the counter and its topic agree, and returns the count.
func (f fixture) wantCountAtLeast(acknowledged int) int {
	f.t.Helper()
	count, _ := strconv.Atoi(string(f.get("count").Value))
	published := must(f.broker.(components.Inspector).LastID(f.t.Context(), "topic"))
	if count < acknowledged || published != strconv.Itoa(count) {
		f.t.Fatalf("%d increments were acknowledged; the count is %d, with %s messages", acknowledged, count, published)
	}
	return count
}

func TestWritersOfOneKeyShareASyncAndNobodySeesItEarly(t *testing.T) {
	const writers = 64
	d, f := newDisk(t)
	consumer := f.subscribe("group")
	check(t, f.put("doomed", "value"))
	d.syncGate.Lock()
	before := d.syncs.Load()
	var group errgroup.Group
	var ordered sync.WaitGroup
	ordered.Add(writers + 1)
	for range writers {
		group.Go(func() error {
			_, err := f.increment(t.Context(), "count", ordered.Done)
			return err
		})
	}
	group.Go(func() error {
		ops := []components.StateOp{{Kind: components.Delete, Key: "doomed"}}
		return f.db.Commit(t.Context(), &components.Batch{State: []components.StateWrite{{Store: f.store, Ops: ops}}, Ordered: ordered.Done})
	})
	ordered.Wait()

	for name, call := range map[string]func(context.Context) error{
		"Get of a write":  func(ctx context.Context) error { _, err := f.store.Get(ctx, "count"); return err },
		"Get of a delete": func(ctx context.Context) error { _, err := f.store.Get(ctx, "doomed"); return err },
		"Receive":         func(ctx context.Context) error { _, err := consumer.Receive(ctx, 1); return err },
		"an empty commit": func(ctx context.Context) error { return f.db.Commit(ctx, &components.Batch{}) },
	} {
		ctx, cancel := context.WithTimeout(t.Context(), 30*time.Millisecond)
		if err := call(ctx); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("%s did not wait for the sync: %v", name, err)
		}
		cancel()
	}
	d.syncGate.Unlock()
	check(t, group.Wait())
	if syncs := d.syncs.Load() - before; syncs > 4 {
		t.Errorf("%d commits took %d syncs", writers, syncs)
	}
	f.wantCountAtLeast(writers)
}

func TestPowerLossKeepsWhatWasAcknowledged(t *testing.T) {
	d, f := newDisk(t)
	ctx, stop := context.WithCancel(t.Context())
	var writers sync.WaitGroup
	for range 4 {
		writers.Go(func() {
			for ctx.Err() == nil {
				_, _ = f.increment(ctx, "count", nil) // they end by being cancelled
			}
		})
	}
	for seed := range uint64(10) {
		acknowledged := must(f.increment(ctx, "count", nil))
		crashed := d.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: 30, RNG: rand.New(rand.NewPCG(seed, 0))})
		on(t, crashed, nil).wantCountAtLeast(acknowledged)
	}
	stop()
	writers.Wait()
}

const childDirVariable = "BERTH_TEST_STORE_DIR"

func TestKillNine(t *testing.T) {
	if dir := os.Getenv(childDirVariable); dir != "" {
		incrementUntilKilled(onDisk(t, dir))
	}
	dir, count := t.TempDir(), 0
	for round := range 4 {
		child := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^TestKillNine$")
		child.Env, child.Stderr = append(os.Environ(), childDirVariable+"="+dir), os.Stderr
		lines := bufio.NewScanner(must(child.StdoutPipe()))
		check(t, child.Start())
		killAt, acknowledged := 50+70*round, 0
		for seen := 1; lines.Scan(); seen++ {
			acknowledged = max(acknowledged, must(strconv.Atoi(lines.Text())))
			if seen == killAt {
				if _, err := Open(dir, nil); !errors.Is(err, ErrInUse) {
					t.Errorf("a second process: got %v", err)
				}
				check(t, child.Process.Kill())
			}
		}
		if err := child.Wait(); err == nil || acknowledged < count+killAt {
			t.Fatalf("the child ended at %d with %v", acknowledged, err)
		}
		f := onDisk(t, dir)
		count = f.wantCountAtLeast(acknowledged)
		if got := len(f.drain(f.subscribe("group"))); got != count {
			t.Fatalf("%d of %d unacknowledged messages came back", got, count)
		}
		check(t, f.db.Close())
	}
}

func incrementUntilKilled(f fixture) {
	for range 8 {
		go func() {
			for {
				fmt.Println(must(f.increment(context.Background(), "count", nil)))
			}
		}()
	}
	time.Sleep(time.Minute)
	os.Exit(0)
}

func TestLowDiskRefusesWritesAndRecovers(t *testing.T) {
	d, f := newDisk(t)
	check(t, errors.Join(f.put("kept", "value"), f.put("spare", "value")))
	d.TestingSetDiskUsage(vfs.DiskUsage{AvailBytes: diskReserve - 1, TotalBytes: 1 << 40})
	f.db.space.refresh()
	if err := f.put("new", "value"); !errors.Is(err, components.ErrFull) || f.get("new").Found || !f.get("kept").Found {
		t.Fatalf("a write to a full disk: got %v", err)
	}
	check(t, f.store.Apply(t.Context(), []components.StateOp{{Kind: components.Delete, Key: "spare"}}))
	check(t, f.db.Commit(t.Context(), &components.Batch{Marks: []components.Mark{{Key: "handled", TTL: time.Hour}}}))
	d.TestingSetDiskUsage(vfs.DiskUsage{AvailBytes: 1 << 30, TotalBytes: 1 << 40})
	check(t, f.put("new", "value"))
}

func TestDiskThatFillsWithoutWarningRecovers(t *testing.T) {
	d, f := newDisk(t)
	check(t, f.put("kept", "value"))
	d.full.Store(true)
	caught := make(chan error)
	go func() { caught <- f.put("caught", "value") }()
	testenv.Eventually(t, "the write is stalled", func() bool { return f.db.space.blocked() != nil })
	if err := f.put("new", "value"); !errors.Is(err, components.ErrFull) || !f.get("kept").Found {
		t.Fatalf("a write to a full disk: got %v", err)
	}
	d.full.Store(false)
	check(t, errors.Join(<-caught, f.put("new", "value")))
	if after := on(t, d.CrashClone(vfs.CrashCloneCfg{}), nil); !after.get("caught").Found || !after.get("new").Found {
		t.Fatal("an acknowledged write was lost")
	}
}

func TestMemoryLimit(t *testing.T) {
	f := newFixture(t, must(OpenInMemory(1<<20, nil)), nil)
	var err error
	for i := 0; err == nil && i < 100; i++ {
		err = f.put(strconv.Itoa(i), strings.Repeat("x", 50_000))
	}
	if !errors.Is(err, components.ErrFull) {
		t.Fatalf("got %v", err)
	}
}

func BenchmarkIncrementOneKey(b *testing.B) {
	f := onDisk(b, b.TempDir())
	var turn sync.Mutex
	b.SetParallelism(32)
	b.RunParallel(func(pb *testing.PB) {
		for pb.Next() {
			turn.Lock()
			must(f.increment(b.Context(), "count", turn.Unlock))
		}
	})
}

func BenchmarkGet(b *testing.B) {
	f := onDisk(b, b.TempDir())
	check(b, f.put("key", "value"))
	for ctx := b.Context(); b.Loop(); {
		must(f.store.Get(ctx, "key"))
	}
}
