package statequery

import (
	"slices"
	"strconv"

	"github.com/berth/berth/internal/filter"
)

// Search is a query as a store that can filter and sort is asked it. The store may return more than matches.
type Search struct {
	Filter filter.Expr
	Sort   []string
	// After is a key to start after, and Skip how many entries to pass over.
	After       string
	Skip, Limit int
}

// searched has the store sort.
func (q Query) searched(from Source, skip int) (Page, error) {
	page, err := from.Search(Search{Filter: q.Filter, Sort: q.Sort, Skip: skip, Limit: q.Limit})
	if page.Next != "" {
		page.Next = strconv.Itoa(skip + len(page.Entries))
	}
	matches := compile(q.Filter)
	page.Entries = slices.DeleteFunc(page.Entries, func(entry Entry) bool { return !matches(documentOf(entry, from.Prefix)) })
	return page, err
}
