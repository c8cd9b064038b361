package postgres

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/berth/berth/components"
	"github.com/berth/berth/internal/filter"
	"github.com/berth/berth/internal/statequery"
)

// search builds a query's statement. Only names of its own go into the text.
type search struct {
	args       []any
	attributes []string
}

func (q *search) param(value any, cast string) string {
	q.args = append(q.args, value)
	return "$" + strconv.Itoa(len(q.args)) + "::" + cast
}

// attribute returns the column in which an attribute is worked out, once for each row.
func (q *search) attribute(name string) string {
	at := slices.Index(q.attributes, name)
	if at < 0 {
		at, q.attributes = len(q.attributes), append(q.attributes, name)
	}
	return "a" + strconv.Itoa(at)
}

var orderings = map[filter.Op]string{filter.Lt: "<", filter.Lte: "<=", filter.Gt: ">", filter.Gte: ">="}

// condition is never null, so NOT means what it does in a filter.
func (q *search) condition(e filter.Expr) string {
	if e.Field == "" {
		return q.combination(e)
	}
	column := q.attribute(e.Field)
	if operator := orderings[e.Op]; operator != "" {
		wanted := "(SELECT berth.ordered_of(" + q.param(string(e.Values[0]), "text::jsonb") + "))"
		return fmt.Sprintf("((%[1]s).kind <> 0 AND (%[1]s).kind = (%[2]s).kind AND %[1]s %[3]s %[2]s)", column, wanted, operator)
	}
	values, _ := json.Marshal(e.Values) // they are JSON already
	among := map[bool]string{true: "NOT IN", false: "IN"}[e.Op == filter.Ne]
	return fmt.Sprintf("((%[1]s).kind <> 0 AND %[1]s %[2]s (SELECT berth.ordered_of(v) FROM jsonb_array_elements(%[3]s) v))", column, among, q.param(string(values), "text::jsonb"))
}

func (q *search) combination(e filter.Expr) string {
	var parts []string
	for _, operand := range e.Operands {
		parts = append(parts, q.condition(operand))
	}
	switch e.Op {
	case filter.Everything.Op:
		return "(" + strings.Join(append(parts, "true"), " AND ") + ")"
	case filter.Nothing.Op:
		return "(" + strings.Join(append(parts, "false"), " OR ") + ")"
	}
	return "NOT " + parts[0]
}

// Search has the server filter and sort a range. It also returns each value that jsonb cannot hold, for the caller to judge.
func (s *store) Search(ctx context.Context, r components.Range, asked statequery.Search, maxBytes int) (entries []components.Entry, more bool, err error) {
	span, err := s.span(r)
	if err != nil {
		return nil, false, err
	}
	q, t := new(search), s.table
	prefix := q.param(span.Prefix, "bytea")
	within := fmt.Sprintf("%s >= %s AND %[1]s > %[3]s AND (t.%s <= (SELECT berth.now())) IS NOT TRUE", t.Ordered(), t.Key(prefix), t.Key(q.param(span.After, "bytea")), t.Expires)
	if end := s.endOf(span.Prefix); end != nil {
		within += fmt.Sprintf(" AND %s < %s", t.Ordered(), t.Key(q.param(end, "bytea")))
	}
	if r.Separator != "" {
		within += fmt.Sprintf(" AND position(%s IN substr(%s, %s + 1)) = 0", q.param(span.Separator, "bytea"), t.KeyBytes(), q.param(span.Base, "int"))
	}
	where, order := q.condition(asked.Filter), ""
	for _, by := range asked.Sort {
		name, descending := strings.CutPrefix(by, "-")
		order += q.attribute(name) + map[bool]string{true: " DESC, ", false: ", "}[descending]
	}
	columns := ""
	for i, name := range q.attributes {
		columns += fmt.Sprintf(", berth.attribute(doc, %s, substr(key, length(%s) + 1)) AS a%d", q.param(name, "text"), prefix, i)
	}
	// Each OFFSET 0 keeps a value from being worked out again wherever it is used.
	found, err := collect[entry](ctx, s.db, reading, fmt.Sprintf(`
		SELECT key, CASE WHEN sum(length(value)) OVER (ROWS UNBOUNDED PRECEDING) - length(value) <= %s THEN value END, etag, expires FROM (
		  SELECT * FROM (SELECT *%s FROM (
		    SELECT %s AS place, %s AS key, %s AS value, %s AS etag, t.%s AS expires, berth.json_of(%[5]s) AS doc FROM %[8]s t WHERE %s ORDER BY 1 OFFSET 0
		  ) parsed OFFSET 0) described WHERE doc IS NULL OR %s ORDER BY %s place OFFSET %s LIMIT %s) page`,
		q.param(maxBytes, "bigint"), columns, t.Ordered(), t.KeyBytes(), t.Value, t.ETag, t.Expires, t.Name, within, where, order,
		q.param(asked.Skip, "bigint"), q.param(asked.Limit+1, "bigint")), q.args...)
	for i, e := range found {
		if e.Value == nil || i == asked.Limit {
			return entries, true, err
		}
		entries = append(entries, components.Entry{Key: string(e.Key[len(s.space):]), Item: e.item()})
	}
	return entries, false, err
}

// endOf returns the least key after all that have the prefix, or nil if there is none.
func (s *store) endOf(prefix []byte) []byte {
	for len(prefix) > 0 {
		last, size := rune(prefix[len(prefix)-1]), 1
		if s.table.Shared {
			last, size = utf8.DecodeLastRune(prefix)
		}
		switch prefix = slices.Clip(prefix[:len(prefix)-size]); {
		case !s.table.Shared && last < 0xff:
			return append(prefix, byte(last+1))
		case s.table.Shared && last == 0xd7ff: // the last before the surrogates
			return utf8.AppendRune(prefix, 0xe000)
		case s.table.Shared && last < utf8.MaxRune:
			return utf8.AppendRune(prefix, last+1)
		}
	}
	return nil
}
