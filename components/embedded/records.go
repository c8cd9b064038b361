package embedded

import (
	"bytes"
	"context"

	"github.com/berth/berth/components"
)

func recordKey(table, key string) []byte {
	b := make([]byte, 0, 3+len(table)+len(key))
	return append(appendName(append(b, tagRecord), table), key...)
}

func decodeRecord(key string, stored []byte) components.Record {
	revision, value := cutName(stored[numberSize:])
	return components.Record{Key: key, Value: value, Revision: revision, Due: timeOf(stored)}
}

// Record implements [components.Backend].
func (db *DB) Record(ctx context.Context, table, key string) (components.Record, error) {
	stored, found, err := db.read(ctx, get, recordKey(table, key))
	if err != nil || !found {
		return components.Record{}, err
	}
	return decodeRecord(key, stored), nil
}

// Records implements [components.Backend].
func (db *DB) Records(ctx context.Context, table, prefix, after string, limit int) ([]components.Record, error) {
	if limit <= 0 {
		return nil, nil
	}
	base := keyOf(tagRecord, table)
	from, to := pageBounds(base, prefix, after)
	var records []components.Record
	err := db.scan(ctx, from, to, func(key, value []byte) bool {
		records = append(records, decodeRecord(string(key[len(base):]), bytes.Clone(value)))
		return len(records) < limit
	})
	return records, err
}

func (w *write) record(op *components.RecordOp) error {
	key := recordKey(op.Table, op.Key)
	look := get
	if op.Kind == components.Put && op.IfRevision == "" {
		look = probe
	}
	old, found, err := look(w.batch, key)
	if err != nil {
		return err
	}
	var wasDue, isDue int64
	var revision string
	if found {
		wasDue = millisOf(old)
		revision, _ = cutName(old[numberSize:])
	}
	if op.IfAbsent && found || op.IfRevision != "" && op.IfRevision != revision || op.IfNotDue && wasDue <= w.now {
		return components.ErrConflict
	}
	switch {
	case op.Kind == components.Put:
		if op.Revision == "" {
			return refused("a record needs a revision")
		}
		if !op.Due.IsZero() {
			isDue = max(op.Due.UnixMilli(), 1)
		}
		stored := make([]byte, 0, numberSize+2+len(op.Revision)+len(op.Value))
		w.set(key, append(appendName(appendTime(stored, isDue), op.Revision), op.Value...))
		w.grows = w.grows || len(op.Value) > len(old)
	case op.Kind == components.Delete && found:
		w.delete(key)
	default:
		return nil
	}
	w.announce(key)
	if wasDue != isDue {
		w.moveDue(op.Table, op.Key, wasDue, isDue)
	}
	return nil
}
