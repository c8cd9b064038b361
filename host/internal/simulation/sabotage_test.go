package simulation

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/berth/berth/components"
)

// sabotage takes one safeguard away, to show that the check would notice.
type sabotage string

const (
	marksForgotten    sabotage = "marks are not kept"
	readsUnchecked    sabotage = "reads are not checked at commit"
	outboxDropped     sabotage = "the outbox is not stored"
	doubtsDenied      sabotage = "a lost reply is taken for nothing having happened"
	outagesBlamed     sabotage = "an outage is taken for the handler's failure"
	partitionsIgnored sabotage = "partition keys are ignored"
	syncsSkipped      sabotage = "writes are acknowledged before they are synced"
)

func TestTheCheckNoticesAMissingSafeguard(t *testing.T) {
	for missing, symptom := range map[sabotage]string{
		marksForgotten:    "took effect 2 times",
		readsUnchecked:    "the total is",
		outboxDropped:     "took effect 0 times",
		doubtsDenied:      "though it was not attempted",
		outagesBlamed:     "was dead-lettered",
		partitionsIgnored: "out of order",
		syncsSkipped:      "took effect 0 times",
	} {
		t.Run(string(missing), func(t *testing.T) {
			t.Parallel()
			const seeds = 200
			for seed := range uint64(seeds) {
				if problems, _ := simulate(t, seed, missing, nil); strings.Contains(strings.Join(problems, "\n"), symptom) {
					return
				}
			}
			t.Errorf("none of %d schedules reported %q", seeds, symptom)
		})
	}
}

func (s sabotage) weaken(batch *components.Batch) {
	switch s {
	case marksForgotten:
		batch.Marks = nil
	case readsUnchecked:
		for i, write := range batch.State {
			batch.State[i].Ops = slices.Clone(write.Ops)
			for j := range write.Ops {
				batch.State[i].Ops[j].Seen = nil
			}
		}
	case outboxDropped:
		batch.Records = slices.DeleteFunc(slices.Clone(batch.Records), func(op components.RecordOp) bool { return strings.HasPrefix(op.Table, "outbox/") })
	default:
	}
}

func (s sabotage) misreport(err error) error {
	switch {
	case s == doubtsDenied && errors.Is(err, errReplyLost):
		return errAway
	case s == outagesBlamed && errors.Is(err, errAway):
		return components.ErrRefused
	}
	return err
}

// deafDisk never syncs the store's log.
type deafDisk struct{ vfs.FS }

func (d deafDisk) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	file, err := d.FS.Create(name, category)
	if err == nil && strings.HasSuffix(name, ".log") {
		file = deafFile{file}
	}
	return file, err
}

type deafFile struct{ vfs.File }

func (deafFile) Sync() error     { return nil }
func (deafFile) SyncData() error { return nil }
