package scheduler

import (
	"context"
	"crypto/rand"
	"runtime"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/berth/berth/components"
	"github.com/berth/berth/components/embedded"
	"github.com/berth/berth/host/internal/txn"
)

func onDisk(b *testing.B) *rig {
	db, err := embedded.Open(b.TempDir(), nil)
	check(b, err)
	b.Cleanup(func() { db.Close() })
	return newRig(b, db)
}

// fill stores tasks with random names, a thousand in each commit.
func (r *rig) fill(count int, due func(i int) time.Time) {
	var ops []components.RecordOp
	for i := range count {
		task, err := NewTask(rand.Text(), Spec{Timing: timing{DueTime: due(i).Format(time.RFC3339Nano)}, Options: payload}, r.start)
		check(r.t, err)
		if ops = append(ops, task.Put(queue.Table)); len(ops) == 1000 || i == count-1 {
			check(r.t, r.Commit(r.t.Context(), ops...))
			ops = nil
		}
	}
}

var payload = Options{Data: []byte(`{"order":"A-1042","step":"remind"}`)}

// BenchmarkRegister compares durable registration, by 16 callers, at two sizes of table.
func BenchmarkRegister(b *testing.B) {
	for _, pending := range []int{1000, 1_000_000} {
		r := sync.OnceValue(func() *rig {
			r := onDisk(b)
			r.fill(pending, func(i int) time.Time { return r.start.Add(time.Hour + time.Duration(i)*time.Second) })
			r.workQuietly(succeed)
			return r
		})
		b.Run("pending="+strconv.Itoa(pending), func(b *testing.B) {
			r := r()
			b.SetParallelism(max(16/runtime.GOMAXPROCS(0), 1))
			b.ResetTimer()
			b.RunParallel(func(pb *testing.PB) {
				for pb.Next() {
					r.add(rand.Text(), Spec{Timing: timing{DueTime: "24h"}, Options: payload})
				}
			})
			var memory runtime.MemStats
			runtime.ReadMemStats(&memory)
			b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "jobs/s")
			b.ReportMetric(float64(memory.Sys-memory.HeapReleased)/1e6, "MB")
		})
	}
}

// BenchmarkFiring claims and completes tasks that fall due at a steady rate, and all at once.
func BenchmarkFiring(b *testing.B) {
	const count = 10_000
	for name, gap := range map[string]time.Duration{"2000-a-second": time.Second / 2000, "all-at-once": 0} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				r, lateness := onDisk(b), make(chan time.Duration, count)
				first := time.Now().Add(time.Second)
				r.fill(count, func(i int) time.Time { return first.Add(time.Duration(i) * gap) })
				stop := r.workQuietly(func(_ context.Context, task *Task, _ *txn.Seal) error {
					lateness <- time.Since(task.Next)
					return nil
				})
				sorted := make([]time.Duration, count)
				for i := range sorted {
					sorted[i] = <-lateness
				}
				stop()
				slices.Sort(sorted)
				b.ReportMetric(count/time.Since(first).Seconds(), "firings/s")
				b.ReportMetric(sorted[count*99/100].Seconds()*1000, "p99-late-ms")
			}
		})
	}
}
