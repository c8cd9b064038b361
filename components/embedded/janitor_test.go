package embedded

import (
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/berth/berth/components"
	"github.com/berth/berth/internal/testenv"
)

func (f fixture) count(tags ...byte) (n int) {
	for _, tag := range tags {
		check(f.t, walkPrefix(f.db.kv, []byte{tag}, func(_, _ []byte) { n++ }))
	}
	return n
}

func TestExpiredKeysAreSwept(t *testing.T) {
	f := on(t, vfs.NewMem(), components.Options{"ttlInSeconds": "3600"})
	ops := []components.StateOp{{Key: "saved", TTL: time.Millisecond}, {Key: "saved"}}
	for i := range 3 * sweepBatch {
		ops = append(ops, components.StateOp{Key: strconv.Itoa(i), TTL: time.Millisecond})
	}
	check(t, f.db.Commit(t.Context(), &components.Batch{
		Marks: []components.Mark{{Key: "mark", TTL: time.Millisecond}},
		State: []components.StateWrite{{Store: f.store, Ops: ops}},
	}))
	_, _, err := f.locks.TryLock(t.Context(), "lock", "ann", time.Millisecond)
	check(t, err)
	testenv.Eventually(t, "one key and its index entry are left", func() bool {
		return f.count(tagState, tagMark, tagLock, tagExpiry) == 2
	})
	if f.get("saved").Expires.IsZero() {
		t.Fatal("the key that took the store's TTL is gone, or has none")
	}
}

func TestTrimmingWaitsForRetentionAndTheSlowestGroup(t *testing.T) {
	f := on(t, vfs.NewMem(), nil)
	topicNow := func() *topic { return f.broker.(*broker).topics["topic"] }
	trimAfter := func(elapsed time.Duration, want string) {
		t.Helper()
		check(t, f.db.update(t.Context(), func(w *write) error {
			return topicNow().trim(w, w.now+(elapsed-topicNow().broker.retention).Milliseconds())
		}))
		wantBodies(t, f.kept(), want)
	}
	check(t, f.publish("a", "b", "c", "d"))
	trimAfter(time.Hour, "a b c d") // no group

	fast, slow := f.subscribe("fast"), f.subscribe("slow")
	all := f.drain(fast)
	check(t, fast.Ack(t.Context(), all[0].ID, all[1].ID, all[2].ID, all[3].ID))
	trimAfter(time.Hour, "a b c d")
	f.drain(slow)
	check(t, slow.Ack(t.Context(), all[0].ID, all[1].ID, all[3].ID))
	trimAfter(time.Minute, "a b c d")
	trimAfter(time.Hour, "c d")
	check(t, f.broker.(components.Inspector).RemoveGroup(t.Context(), "topic", "slow"))
	must(f.db.Broker(components.Spec{Name: "main", Options: components.Options{"retention": "0s"}}))
	testenv.Eventually(t, "the janitor trims the rest", func() bool { return f.count(tagMessage, tagUnacked) == 0 })
}

func TestWaitingForASyncEndsWithItsCommit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		tracker, done := newSyncTracker(), make(chan error, 1)
		go func() { done <- tracker.wait(t.Context(), 2) }()
		tracker.advance(1)
		if synctest.Wait(); len(done) > 0 {
			t.Fatal("the wait ended at an earlier commit")
		}
		tracker.advance(3)
		check(t, <-done)
	})
}
