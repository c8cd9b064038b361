package postgres

import (
	"bytes"
	"context"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/berth/berth/internal/transfer"
)

// CopyTo writes what the site holds at one instant to another backend, while hosts go on using it.
// It leaves out locks, transient groups, Dapr's tables and the topics of pubsub.postgresql.
func (s *Site) CopyTo(ctx context.Context, to *transfer.Writer) error {
	conn, err := s.db.connect(ctx)
	if err != nil {
		return err
	}
	defer conn.Close(ctx)
	return pgx.BeginTxFunc(ctx, conn, pgx.TxOptions{IsoLevel: pgx.RepeatableRead, AccessMode: pgx.ReadOnly}, func(tx pgx.Tx) error {
		from := snapshot{s.db, tx}
		if err := from.copyKeys(ctx, to); err != nil {
			return err
		}
		return from.copyTopics(ctx, to)
	})
}

type snapshot struct {
	db *backend
	tx pgx.Tx
}

func (s snapshot) each(ctx context.Context, text string, args, into []any, row func() error) error {
	rows, _ := s.tx.Query(ctx, s.db.sql(text), args...)
	_, err := pgx.ForEachRow(rows, into, row)
	return err
}

func (s snapshot) copyKeys(ctx context.Context, to *transfer.Writer) error {
	var name, key, value, revision []byte
	var due *int64
	var expires *time.Time
	err := s.each(ctx, `SELECT key, value, expires FROM berth.stores`, nil, []any{&key, &value, &expires}, func() error {
		store, key, _ := bytes.Cut(key, []byte{0})
		return to.State(ctx, string(store), string(key), value, timeOf(expires))
	})
	if err == nil {
		err = s.each(ctx, `SELECT name, key, value, revision, due FROM berth.records`, nil, []any{&name, &key, &value, &revision, &due}, func() error {
			return to.Record(ctx, string(name), recordOf(key, value, revision, due))
		})
	}
	if err == nil {
		err = s.each(ctx, `SELECT key, expires FROM berth.marks`, nil, []any{&key, &expires}, func() error { return to.Mark(ctx, string(key), *expires) })
	}
	return err
}

func (s snapshot) copyTopics(ctx context.Context, to *transfer.Writer) error {
	groups := map[string][]transfer.Group{}
	var topic, name []byte
	var offered *int64
	var claims []int64
	err := s.each(ctx, `SELECT topic, name, offered, ARRAY(SELECT message FROM berth.claims WHERE group_id = g.id) FROM berth.groups g WHERE NOT transient
		UNION ALL SELECT DISTINCT topic, NULL::bytea, NULL::bigint, NULL::bigint[] FROM berth.messages`, nil, []any{&topic, &name, &offered, &claims}, func() error {
		known := groups[string(topic)]
		if offered != nil {
			g := transfer.Group{Name: string(name), Next: uint64(*offered) + 1, Unfinished: map[uint64]bool{}}
			for _, id := range claims {
				g.Unfinished[uint64(id)] = true
			}
			known = append(known, g)
		}
		groups[string(topic)] = known
		return nil
	})
	for key, known := range groups {
		broker, topic, _ := bytes.Cut([]byte(key), []byte{0})
		if err != nil || len(broker) == 0 {
			continue
		}
		err = to.Topic(ctx, string(broker), string(topic), known, func(add transfer.AddMessage) error {
			m := message{Inherited: new(false)}
			return s.each(ctx, `SELECT id, data, metadata FROM berth.messages WHERE topic = $1 ORDER BY id`, []any{[]byte(key)}, []any{&m.ID, &m.Data, &m.Metadata}, func() error {
				return add(uint64(*m.ID), m.delivery().Message)
			})
		})
	}
	return err
}
