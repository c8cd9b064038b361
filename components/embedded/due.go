package embedded

import (
	"context"
	"slices"
	"time"

	"github.com/berth/berth/components"
)

// maxDueHead is how many index entries a table keeps in memory between calls to Due.
const maxDueHead = 2048

// dueHead holds the start of a table's due index in memory. On disk that part
// is mostly the tombstones of finished work, which a scan must step over one
// by one. Reading on from the end of the head passes each of them only once.
type dueHead struct {
	entries []string // sorted: every entry of the index that is less than end
	end     string
}

func dueEntry(due int64, key string) string { return string(append(appendTime(nil, due), key...)) }

func (h *dueHead) remove(entry string) {
	if i, found := slices.BinarySearch(h.entries, entry); found && i == 0 {
		h.entries = h.entries[1:]
	} else if found {
		h.entries = slices.Delete(h.entries, i, i+1)
	}
}

func (h *dueHead) add(entry string) {
	if entry >= h.end {
		return
	}
	i, _ := slices.BinarySearch(h.entries, entry)
	h.entries = slices.Insert(h.entries, i, entry)
	if len(h.entries) > maxDueHead {
		h.entries, h.end = h.entries[:maxDueHead], h.entries[maxDueHead]
	}
}

// moveDue changes a record's place in the due index. Zero is no place.
func (w *write) moveDue(table, key string, from, to int64) {
	base, head := keyOf(tagDue, table), w.db.dueHeads[table]
	if from != 0 {
		entry := dueEntry(from, key)
		w.delete(append(base, entry...))
		if head != nil {
			w.applied = append(w.applied, func() { head.remove(entry) })
		}
	}
	if to != 0 {
		entry := dueEntry(to, key)
		w.set(append(base, entry...), nil)
		if head != nil {
			w.applied = append(w.applied, func() { head.add(entry) })
		}
	}
}

// Due implements [components.Backend].
func (db *DB) Due(ctx context.Context, table string, until time.Time, limit int) ([]components.Record, error) {
	entries, err := db.dueEntries(table, dueEntry(max(until.UnixMilli(), 0)+1, ""), max(limit, 0))
	if err != nil {
		return nil, err
	}
	records := make([]components.Record, 0, len(entries))
	var seen uint64
	for _, entry := range entries {
		name := entry[numberSize:]
		key := recordKey(table, name)
		stored, found, err := db.peek(get, key)
		if err != nil {
			return nil, err
		}
		if found && string(stored[:numberSize]) == entry[:numberSize] { // else it has just moved
			records = append(records, decodeRecord(name, stored))
			seen = max(seen, db.synced.lastWrite(key))
		}
	}
	return records, db.synced.wait(ctx, seen)
}

// dueEntries returns the first index entries that are less than end.
func (db *DB) dueEntries(table, end string, limit int) ([]string, error) {
	if err := db.enter(); err != nil {
		return nil, err
	}
	defer db.leave()
	db.mu.Lock()
	defer db.mu.Unlock()
	head := db.dueHeads[table]
	if head == nil {
		head = &dueHead{}
		db.dueHeads[table] = head
	}
	if len(head.entries) < limit && head.end < end {
		base := keyOf(tagDue, table)
		entries, reached := head.entries, end
		err := walk(db.kv, append(base, head.end...), append(base, end...), func(key, _ []byte) bool {
			entry := string(key[len(base):])
			if entries = append(entries, entry); len(entries) < limit {
				return true
			}
			reached = entry + "\x00"
			return false
		})
		if err != nil {
			return nil, err
		}
		head.entries, head.end = entries, reached
	}
	n, _ := slices.BinarySearch(head.entries, end)
	return slices.Clone(head.entries[:min(n, limit)]), nil
}
