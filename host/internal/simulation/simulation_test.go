package simulation

import (
	"context"
	"crypto/rand"
	"flag"
	"log/slog"
	mathrand "math/rand/v2"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/berth/berth/internal/testenv"
)

var (
	schedulesToRun = flag.Uint64("schedules", 300, "how many seeds to run")
	firstSeed      = flag.Uint64("from", 0, "the first of them")
	onlySeed       = flag.Int64("seed", -1, "run this one alone, and show the host's log")
)

func TestSchedules(t *testing.T) { runSchedules(t, *schedulesToRun, nil) }

func runSchedules(t *testing.T, count uint64, postgres *testenv.PostgresServer) {
	from := *firstSeed
	if *onlySeed >= 0 {
		from, count = uint64(*onlySeed), 1
	}
	var mu sync.Mutex
	injected := map[string]int{}
	t.Run("seeds", func(t *testing.T) {
		workers := uint64(runtime.GOMAXPROCS(0))
		for worker := range workers {
			t.Run(strconv.FormatUint(worker, 10), func(t *testing.T) {
				t.Parallel()
				for seed := from + worker; seed < from+count && !t.Failed(); seed += workers {
					problems, faults := simulate(t, seed, "", postgres)
					if len(problems) > 0 {
						t.Errorf("-seed %d, on %s:\n%s", seed, topologyOf(seed).name, strings.Join(problems, "\n"))
					}
					mu.Lock()
					for kind, n := range faults {
						injected[kind] += n
					}
					mu.Unlock()
				}
			})
		}
	})
	t.Logf("%d schedules; operations by what was done to them: %v", count, injected)
	for _, kind := range []fault{away, dropped, unheard, delayed, crashed} {
		if count >= 100 && injected[string(kind)] == 0 {
			t.Errorf("no schedule had the fault %q", kind)
		}
	}
}

func topologyOf(seed uint64) topology { return topologies[seed%uint64(len(topologies))] }

// simulate runs one schedule. It returns what went wrong, and how many faults of each kind it had.
func simulate(t *testing.T, seed uint64, missing sabotage, postgres *testenv.PostgresServer) (problems []string, injected map[string]int) {
	synctest.Test(t, func(t *testing.T) {
		stream := func(n uint64) *mathrand.Rand { return mathrand.New(mathrand.NewPCG(seed, n)) }
		w := &world{topology: topologyOf(seed), t: t, sabotage: missing, postgres: postgres, logger: slog.New(slog.DiscardHandler), dir: "/" + rand.Text(), servers: map[string]*server{}}
		w.local = w.local && postgres == nil
		if *onlySeed >= 0 {
			w.logger = slog.New(slog.NewTextHandler(t.Output(), nil))
		}
		w.faults = &injector{random: stream(0), awayUntil: map[string]time.Time{}, injected: map[string]int{}}
		w.faults.rate = []float64{0.02, 0.08, 0.2}[w.faults.random.IntN(3)]
		for _, name := range slices.Compact([]string{w.state, w.broker, w.system}) {
			if w.servers[name] == nil {
				w.servers[name] = w.open(name, vfs.NewCrashableMem())
			}
		}

		requests := w.underFaults(t.Context(), stream)
		if problems = w.awaitRest(t.Context()); len(problems) == 0 {
			problems = w.check(t.Context(), requests)
		}
		injected = w.faults.injected

		w.host.Load().stop()
		time.Sleep(time.Minute) // for what a dead host has left waiting on a timer
		for _, s := range w.servers {
			w.must(s.Close())
		}
	})
	return problems, injected
}

// underFaults runs the workload, and returns once the faults have ended and a host is running.
func (w *world) underFaults(ctx context.Context, stream func(uint64) *mathrand.Rand) []request {
	supervising, stopSupervising := context.WithCancel(ctx)
	defer stopSupervising()
	var supervisor, load sync.WaitGroup
	restarts := stream(1)
	first := w.start(restarts)
	supervisor.Go(func() { w.supervise(supervising, first, restarts) })

	requests := make([][]request, clients)
	for i := range requests {
		c := &client{w, "c" + strconv.Itoa(i), stream(2 + uint64(i))}
		load.Go(func() { requests[i] = c.run(ctx) })
	}
	load.Wait()
	time.Sleep(8 * time.Second) // so that the jobs and reminders meet faults too
	w.faults.stop()
	time.Sleep(10 * time.Millisecond) // a crash that has been chosen takes its latency to come
	stopSupervising()
	supervisor.Wait()
	w.faults.late.Wait()
	return slices.Concat(requests...)
}
