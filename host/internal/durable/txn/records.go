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

// Require makes the commit depend on a record having this revision, or with none being
// absent, before the transaction's own changes. Otherwise the handler runs again.
func (t *Txn) Require(table, key, revision string) error {
	if err := t.admit(len(key)); err != nil {
		return err
	}
	t.required = append(t.required, components.RecordOp{
		Kind: components.Check, Table: table, Record: components.Record{Key: key}, IfRevision: revision, IfAbsent: revision == "",
	})
	t.names = append(t.names, table+"\x00"+key)
	return nil
}

func changesRecords(ops []components.RecordOp) bool {
	return slices.ContainsFunc(ops, func(op components.RecordOp) bool { return op.Kind != components.Check })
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

// done runs the changes that waited for a commit, if err says that it was made.
func (t *Txn) done(err error) error {
	if err == nil {
		for _, change := range t.afterCommit {
			change()
		}
	}
	return err
}
