// Package statequery filters, sorts and pages JSON values that a store lists.
// The host and the Go SDK's fake host share it, so it uses only the standard library.
package statequery

import (
	"cmp"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/berth/berth/internal/filter"
)

// Limits of a query.
const (
	MaxLimit = 10_000
	maxSorts = 8
	// maxHeld bounds the bytes of the matches that are held for sorting.
	maxHeld = 64 << 20
	// scanPage is how many keys are read at a time when not all of them match.
	scanPage = 250
)

// Errors that say what is wrong with a query.
var (
	ErrMalformed = errors.New("the query is not valid")
	ErrTooCostly = errors.New("the query is over its limit")
)

// Query asks for the values that match a filter.
type Query struct {
	Filter filter.Expr
	// Sort names attributes, each after a "-" to sort descending. Ties go by key.
	Sort []string
	// Limit is 0 for [MaxLimit].
	Limit int
	// Token is a [Page]'s Next.
	Token string
}

// Entry is a stored value.
type Entry struct {
	Key, ETag string
	Value     []byte
	Expires   time.Time
}

// Page is some entries. Next is empty at the end. A page that is not the last may be short, or empty.
type Page struct {
	Entries []Entry
	Next    string
}

// Source is the keys that a query is about.
type Source struct {
	// Prefix starts every key.
	Prefix string
	// List returns the keys after one, with that to go on after as Next.
	List func(after string, limit int) (Page, error)
	// Search, if set, is used in place of List. Its page's Next is set if there is more.
	Search func(Search) (Page, error)
	// MaxScanned is the most keys that one query may read, and MaxBytes about the most that a page holds.
	MaxScanned, MaxBytes int
}

// Run answers a query.
func (q Query) Run(from Source) (Page, error) {
	switch {
	case q.Limit < 0 || q.Limit > MaxLimit:
		return Page{}, fmt.Errorf("%w: the limit must be from 1 to %d", ErrMalformed, MaxLimit)
	case len(q.Sort) > maxSorts || slices.ContainsFunc(q.Sort, func(name string) bool { return strings.TrimPrefix(name, "-") == "" }):
		return Page{}, fmt.Errorf("%w: it can sort by up to %d attributes, each with a name", ErrMalformed, maxSorts)
	}
	if q.Limit = cmp.Or(q.Limit, MaxLimit); len(q.Sort) > 0 {
		return q.sorted(from)
	}
	return q.inKeyOrder(from)
}

var errToken = fmt.Errorf("%w: its token is not one that this query gave", ErrMalformed)

// keyToken starts a token that holds a key. That of a sorted query is a count, as Dapr's are.
const keyToken = "k"

func (q Query) inKeyOrder(from Source) (found Page, err error) {
	encoded, isKey := strings.CutPrefix(q.Token, keyToken)
	after, err := base64.RawURLEncoding.DecodeString(encoded)
	if err != nil || q.Token != "" && !isKey {
		return found, errToken
	}
	stopAfter := func(key string) (Page, error) {
		found.Next = keyToken + base64.RawURLEncoding.EncodeToString([]byte(key))
		return found, nil
	}
	step, matches := scanPage, compile(q.Filter)
	if from.Search != nil {
		from.List = func(after string, limit int) (Page, error) {
			return from.Search(Search{Filter: q.Filter, After: after, Limit: limit})
		}
	}
	if from.Search != nil || q.Filter.Equal(filter.Everything) {
		step = min(q.Limit, scanPage)
	}
	for page, scanned, size := (Page{Next: string(after)}), 0, 0; ; {
		if page, err = from.List(page.Next, min(step, from.MaxScanned-scanned)); err != nil {
			return Page{}, err
		}
		for i, entry := range page.Entries {
			if matches(documentOf(entry, from.Prefix)) {
				found.Entries, size = append(found.Entries, entry), size+len(entry.Value)
			}
			if last := page.Next == "" && i == len(page.Entries)-1; !last && (len(found.Entries) == q.Limit || size > from.MaxBytes) {
				return stopAfter(entry.Key)
			}
		}
		if scanned += max(len(page.Entries), 1); page.Next == "" {
			return found, nil
		} else if scanned >= from.MaxScanned {
			return stopAfter(page.Next)
		}
	}
}

// ranked is a match, with what it is sorted by.
type ranked struct {
	Entry
	by []value
}

func (q Query) sorted(from Source) (found Page, err error) {
	skip, err := strconv.Atoi(cmp.Or(q.Token, "0"))
	if err != nil || skip < 0 {
		return found, errToken
	}
	if from.Search != nil {
		return q.searched(from, skip)
	}
	all, err := q.allMatches(from)
	if err != nil {
		return found, err
	}
	slices.SortStableFunc(all, func(a, b ranked) int {
		for i, name := range q.Sort {
			if order := a.by[i].compare(b.by[i]); order != 0 && name[0] == '-' {
				return -order
			} else if order != 0 {
				return order
			}
		}
		return 0
	})
	for size := 0; skip < len(all); skip++ {
		if len(found.Entries) == q.Limit || size > from.MaxBytes {
			found.Next = strconv.Itoa(skip)
			break
		}
		found.Entries, size = append(found.Entries, all[skip].Entry), size+len(all[skip].Value)
	}
	return found, nil
}

func (q Query) allMatches(from Source) (all []ranked, err error) {
	matches := compile(q.Filter)
	for page, scanned, size := (Page{}), 0, 0; scanned == 0 || page.Next != ""; scanned += max(len(page.Entries), 1) {
		if scanned >= from.MaxScanned || size > maxHeld {
			return nil, fmt.Errorf("%w: to sort, it must read every key with its prefix, and may read %d keys and hold %d MiB; "+
				"give a longer prefix, or leave the keys in their own order", ErrTooCostly, from.MaxScanned, maxHeld>>20)
		}
		if page, err = from.List(page.Next, min(scanPage, from.MaxScanned-scanned)); err != nil {
			return nil, err
		}
		for _, entry := range page.Entries {
			if doc := documentOf(entry, from.Prefix); matches(doc) {
				match := ranked{entry, make([]value, len(q.Sort))}
				for i, name := range q.Sort {
					match.by[i] = doc.attribute(strings.TrimPrefix(name, "-"))
				}
				all, size = append(all, match), size+len(entry.Value)
			}
		}
	}
	return all, nil
}
