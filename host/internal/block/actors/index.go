package actors

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"slices"
	"strconv"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/durable/scheduler"
	"github.com/berth/berth/host/internal/scope"
)

const (
	// layoutFormat also covers the choice of a reminder's partition.
	layoutFormat = 1
	// movePage is how many reminders are read, and then moved side by side.
	movePage = 128
)

// reminderIndex is one app's reminders for one type. Each is a task in the table of its partition.
type reminderIndex struct {
	scheduler *scheduler.Scheduler
	actorType string
	// typesTable holds the type's layout. partitionTable, with a number, names a partition.
	typesTable, partitionTable string

	// opening holds a value while the layout is being prepared.
	opening chan struct{}
	// opened is one more than the count of partitions that open has seen to.
	opened atomic.Int64
}

func newReminderIndex(s *scheduler.Scheduler, owner scope.Identity, actorType string) *reminderIndex {
	app := owner.Namespace + "/" + owner.AppID
	return &reminderIndex{
		scheduler: s, actorType: actorType, opening: make(chan struct{}, 1),
		typesTable: "actor-types/" + app, partitionTable: "reminders/" + app + "/" + actorType + "/",
	}
}

func (x *reminderIndex) table(partition int) string {
	return x.partitionTable + strconv.Itoa(partition)
}

// layout is a type's stored metadata.
type layout struct {
	Format int `json:"format"`
	// Partitions holds each count that the type has had. The last is current.
	Partitions []int `json:"partitions"`
	// Moving is set until every reminder is in its current partition.
	Moving bool `json:"moving,omitempty"`
	// Imported is set once reminders have been taken over from Dapr.
	Imported bool `json:"imported,omitempty"`

	index    *reminderIndex
	revision string
}

func (l layout) count() int { return l.Partitions[len(l.Partitions)-1] }

// tablesOf returns where a reminder may be, ending with where it belongs.
func (l layout) tablesOf(key string) []string {
	id, _ := SplitReminderKey(key)
	hash := crc32.ChecksumIEEE([]byte(id))
	var tables []string
	for _, count := range l.Partitions {
		table := l.index.table(int(hash % uint32(count)))
		tables = append(slices.DeleteFunc(tables, func(earlier string) bool { return earlier == table }), table)
	}
	return tables
}

// remove returns the changes that delete a reminder, wherever it is.
func (l layout) remove(key string) (ops []components.RecordOp) {
	for _, table := range l.tablesOf(key) {
		ops = append(ops, scheduler.Delete(table, key))
	}
	return ops
}

// put returns the changes that leave a reminder in its current partition and no other.
func (l layout) put(task *scheduler.Task, overwrite bool) []components.RecordOp {
	ops := l.remove(task.Key)
	last := len(ops) - 1
	ops[last] = task.Put(ops[last].Table)
	for i := range ops {
		ops[i].IfAbsent = !overwrite
	}
	return ops
}

// unchanged makes a commit fail if the layout has changed since it was read.
func (l layout) unchanged() components.RecordOp {
	return components.RecordOp{
		Kind: components.Check, Table: l.index.typesTable, Record: components.Record{Key: l.index.actorType},
		IfRevision: l.revision, IfAbsent: l.revision == "",
	}
}

func (l layout) save(ctx context.Context) error {
	op := l.unchanged()
	op.Kind, op.Revision = components.Put, rand.Text()
	op.Value, _ = json.Marshal(l) // numbers and booleans always encode
	return l.index.scheduler.Commit(ctx, op)
}

func (x *reminderIndex) load(ctx context.Context) (layout, error) {
	record, err := x.scheduler.Record(ctx, x.typesTable, x.actorType)
	l := layout{Format: layoutFormat, index: x, revision: record.Revision}
	if err != nil || record.Revision == "" {
		return l, err
	}
	if err := json.Unmarshal(record.Value, &l); l.Format > layoutFormat {
		return l, fmt.Errorf("the reminders of actor type %s have format %d, which needs a newer Berth", x.actorType, l.Format)
	} else if err != nil || len(l.Partitions) == 0 || slices.Min(l.Partitions) < 1 {
		return l, fmt.Errorf("the metadata of actor type %s is damaged", x.actorType)
	}
	return l, nil
}

// open returns the current layout. The first time, whenever more partitions are wanted, and
// if the backend has lost the layout, it first stores them and takes over any reminders that Dapr left.
func (x *reminderIndex) open(ctx context.Context, owner *scope.Scope, partitions int) (layout, error) {
	for {
		if x.opened.Load() > int64(partitions) {
			if l, err := x.load(ctx); err != nil || l.revision != "" {
				return l, err
			}
		}
		select {
		case x.opening <- struct{}{}:
		case <-ctx.Done():
			return layout{}, ctx.Err()
		}
		err := x.prepare(components.Finishing(ctx), owner, partitions)
		if err == nil {
			x.opened.Store(int64(partitions) + 1)
		}
		<-x.opening
		if err != nil && !errors.Is(err, components.ErrConflict) { // which is another host doing the same
			return layout{}, err
		}
	}
}

func (x *reminderIndex) prepare(ctx context.Context, owner *scope.Scope, partitions int) error {
	if err := x.raise(ctx, max(partitions, 1)); err != nil {
		return err
	}
	l, err := x.load(ctx)
	if err != nil {
		return err
	}
	if partitions > 0 && partitions < l.count() {
		owner.Logger.Warn("remindersStoragePartitions can only grow, so the stored count stays", "actor_type", x.actorType, "stored", l.count(), "asked", partitions)
	}
	if l.Imported {
		return nil
	}
	return x.importFromDapr(ctx, owner)
}

// raise stores a greater count of partitions. From then on writes go to the new ones.
func (x *reminderIndex) raise(ctx context.Context, partitions int) error {
	l, err := x.load(ctx)
	if err != nil || l.revision != "" && l.count() >= partitions {
		return err
	}
	l.Partitions, l.Moving = append(l.Partitions, partitions), l.revision != ""
	return l.save(ctx)
}

// redistribute makes one pass over the reminders, and reports whether all are now in place.
// Each move is one atomic write, so the pass can be cut short anywhere and begun again.
func (l layout) redistribute(ctx context.Context) (done bool, err error) {
	var left atomic.Bool
	for partition := range l.Partitions[len(l.Partitions)-2] {
		from := l.index.table(partition)
		for after, more := "", true; more; {
			tasks, err := l.index.scheduler.List(ctx, from, "", after, movePage)
			if err != nil {
				return false, err
			}
			var moves errgroup.Group
			for _, task := range tasks {
				after = task.Key
				moves.Go(func() error {
					placed, err := l.move(ctx, task, from)
					left.CompareAndSwap(false, !placed)
					return err
				})
			}
			if err := moves.Wait(); err != nil {
				return false, err
			}
			more = len(tasks) == movePage
		}
	}
	if left.Load() {
		return false, nil
	}
	l.Moving = false
	if err := l.save(ctx); !errors.Is(err, components.ErrConflict) {
		return err == nil, err
	}
	return false, nil
}

func (l layout) move(ctx context.Context, task *scheduler.Task, from string) (placed bool, err error) {
	tables := l.tablesOf(task.Key)
	to := tables[len(tables)-1]
	// Moving a reminder that is firing would lose its claim, and it would fire again.
	if to == from || task.Running() {
		return to == from, nil
	}
	if err := l.index.scheduler.Commit(ctx, append(task.Move(from, to), l.unchanged())...); !errors.Is(err, components.ErrConflict) {
		return err == nil, err
	}
	return false, nil
}
