package berth

import (
	"encoding/json"
	"fmt"
	"iter"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/guests/go/internal/link"
)

// Entry is a key with its value.
type Entry struct {
	Key   string
	Value []byte
	ETag  string
}

// DecodeJSON reads the value into v.
func (e Entry) DecodeJSON(v any) error {
	if err := json.Unmarshal(e.Value, v); err != nil {
		return fmt.Errorf("key %q: %w", e.Key, err)
	}
	return nil
}

// Page is some of a store's keys. Next is empty at the end, and is otherwise the After of the next call.
type Page struct {
	Entries []Entry
	Next    string
}

// List returns up to limit keys that have the prefix and sort after the given one, which may be empty.
// A limit of 0 is 100, and the most is 1,000.
//
// It sees this handler's own writes. If a key enters or leaves the part that
// was listed before the handler commits, the handler runs again.
func (s Store) List(prefix, after string, limit int) (Page, error) {
	return readPage(abi.OpStateList, &abi.StateQuery{Store: string(s), Prefix: prefix, After: after, Limit: int64(limit)})
}

// All lists every key that has the prefix. An error comes last, with an empty entry.
func (s Store) All(prefix string) iter.Seq2[Entry, error] {
	return func(yield func(Entry, error) bool) {
		for after, more := "", true; more; more = after != "" {
			page, err := s.List(prefix, after, 0)
			if err != nil {
				yield(Entry{}, err)
				return
			}
			for _, entry := range page.Entries {
				if !yield(entry, nil) {
					return
				}
			}
			after = page.Next
		}
	}
}

// Query asks for the JSON values, among the keys with a prefix, that match a filter.
type Query struct {
	Prefix string
	// Filter is JSON such as {"owner":{"eq":"ann"}}, which is also what [Access.Filter] returns. Empty matches all.
	Filter []byte
	// Sort names attributes, each after a "-" to sort descending. Without it the order is that of the keys.
	Sort  []string
	Limit int
	// After is the Next of the page before.
	After string
}

// Query reads keys as [Store.List] does, up to 5,000 of them, and returns those that match.
// To sort, it must read all that have the prefix. Otherwise a page may be short before the end.
func (s Store) Query(q Query) (Page, error) {
	return readPage(abi.OpStateQuery, &abi.StateQuery{
		Store: string(s), Prefix: q.Prefix, Filter: q.Filter, Sort: q.Sort, Limit: int64(q.Limit), After: q.After,
	})
}

// GetMany reads keys side by side, and returns those that are there, in the order given.
func (s Store) GetMany(keys ...string) ([]Entry, error) {
	page, err := readPage(abi.OpStateGetMany, &abi.StateKeys{Store: string(s), Keys: keys})
	return page.Entries, err
}

func readPage(op abi.Op, request abi.Frame) (Page, error) {
	var reply abi.StatePage
	err := link.Call(op, request, &reply)
	page := Page{Entries: make([]Entry, len(reply.Entries)), Next: reply.Next}
	for i, entry := range reply.Entries {
		page.Entries[i] = Entry(entry)
	}
	return page, err
}
