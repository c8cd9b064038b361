package txn

import (
	"slices"

	"github.com/berth/berth/components"
)

// Recorded returns the last change that the transaction holds back for one of the host's records.
func (t *Txn) Recorded(table, key string) (components.RecordOp, bool) {
	for _, s := range slices.Backward(t.steps) {
		for _, op := range slices.Backward(s.Records) {
			if op.Key == key && op.Table == table && op.Kind != components.Check {
				return op, true
			}
		}
	}
	return components.RecordOp{}, false
}

// AfterCommit holds back a change to the host's memory, which keeps about size bytes until then.
func (t *Txn) AfterCommit(size int, change func()) error {
	const overhead = 256 // bounds their number too
	if err := t.hold(overhead + size); err != nil {
		return err
	}
	t.afterCommit = append(t.afterCommit, change)
	return nil
}

// committed runs the changes that waited for a commit, if err says that it was made.
func (t *Txn) committed(err error) error {
	if err == nil {
		for _, change := range t.afterCommit {
			change()
		}
	}
	return err
}
