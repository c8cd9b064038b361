package scheduler

import (
	"context"
	"crypto/rand"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/berth/berth/components"
	"github.com/berth/berth/components/embedded"
	"github.com/berth/berth/host/internal/durable/txn"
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

// BenchmarkRegister compares durable registration, by 16 callers, with a million
// tasks pending and with a thousand. Their rounds take turns.
func BenchmarkRegister(b *testing.B) {
	const callers, each = 16, 500
	withPending := func(count int) *rig {
		r := onDisk(b)
		r.fill(count, func(i int) time.Time { return r.start.Add(time.Hour + time.Duration(i)*time.Second) })
		r.workQuietly(succeed)
		return r
	}
	round := func(r *rig) time.Duration {
		start := time.Now()
		var all sync.WaitGroup
		for range callers {
			all.Go(func() {
				for range each {
					r.add(rand.Text(), Spec{Timing: timing{DueTime: "24h"}, Options: payload})
				}
			})
		}
		all.Wait()
		return time.Since(start)
	}
	large := withPending(1_000_000)
	var few, many time.Duration
	for b.Loop() {
		few += round(withPending(1000))
		many += round(large)
	}
	b.ReportMetric(float64(b.N*callers*each)/few.Seconds(), "jobs/s@1k")
	b.ReportMetric(float64(b.N*callers*each)/many.Seconds(), "jobs/s@1M")
	b.ReportMetric(few.Seconds()/many.Seconds(), "ratio")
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
