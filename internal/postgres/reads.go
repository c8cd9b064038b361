package postgres

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/berth/berth/components"
)

const questionsAtOnce = 10_000

// The kinds of question that the function answer takes.
const (
	askTime int32 = iota
	askMark
	askRecord
	askDue
	askRecords
)

type question struct {
	Kind             int32
	Name, Key, After []byte
	Until            int64
	Most             int32
}

// row is a record, or as much of one as its question needs.
type row = components.Record

func (b *backend) ask(ctx context.Context, tickets []*ticket[question, []row]) error {
	questions := make([]question, len(tickets))
	for i, t := range tickets {
		questions[i] = t.request
	}
	return b.query(ctx, reading|urgent, `SELECT * FROM berth.answer($1)`, []any{questions}, func(rows pgx.Rows) error {
		for _, t := range tickets {
			t.answer = nil
		}
		var number int
		var key, value, revision []byte
		var due *int64
		_, err := pgx.ForEachRow(rows, []any{&number, &key, &value, &revision, &due}, func() error {
			tickets[number].answer = append(tickets[number].answer, recordOf(key, value, revision, due))
			return nil
		})
		return err
	})
}

func recordOf(key, value, revision []byte, due *int64) components.Record {
	record := components.Record{Key: string(key), Value: value, Revision: string(revision)}
	if due != nil {
		record.Due = time.UnixMilli(*due)
	}
	return record
}

func (b *backend) answer(ctx context.Context, q question) ([]row, error) {
	return b.questions.submit(ctx, q, components.IsPatient(ctx))
}

func (b *backend) first(ctx context.Context, q question) (row, error) {
	rows, err := b.answer(ctx, q)
	if len(rows) == 0 {
		return row{}, err
	}
	return rows[0], err
}

func (b *backend) Now(ctx context.Context) (time.Time, error) {
	found, err := b.first(ctx, question{Kind: askTime})
	return found.Due, err
}

func (b *backend) Marked(ctx context.Context, key string) (bool, error) {
	rows, err := b.answer(ctx, question{Kind: askMark, Key: []byte(key)})
	return len(rows) > 0, err
}

func (b *backend) Record(ctx context.Context, table, key string) (components.Record, error) {
	return b.first(ctx, question{Kind: askRecord, Name: []byte(table), Key: []byte(key)})
}

func (b *backend) Records(ctx context.Context, table, prefix, after string, limit int) ([]components.Record, error) {
	start := prefix
	if after != "" {
		start = max(prefix, after+"\x00")
	}
	return b.answer(ctx, question{Kind: askRecords, Name: []byte(table), Key: []byte(prefix), After: []byte(start), Most: count(limit)})
}

func (b *backend) Due(ctx context.Context, table string, until time.Time, limit int) ([]components.Record, error) {
	return b.answer(ctx, question{Kind: askDue, Name: []byte(table), Until: until.UnixMilli(), Most: count(limit)})
}

func count(limit int) int32 { return int32(min(max(limit, 0), 1<<30)) }
