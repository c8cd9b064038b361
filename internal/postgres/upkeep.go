package postgres

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
)

const (
	// An idle host tidies once in tidyEvery, and a busy one looks at its topics once in lookEvery.
	tidyEvery, lookEvery = 5 * time.Second, time.Second
	tidyRows             = 10_000
	// vacuumAfter is how many rows this host leaves dead before it vacuums their tables. Autovacuum
	// comes once a minute at most, by when a busy queue would be mostly dead rows.
	vacuumAfter = 20_000
	// vacuumShare keeps each kind of vacuum to about that part of the time, however large its tables are.
	vacuumShare = 20
	maxTopics   = 100_000
)

// upkeep is what a host knows of the work that it has left for later.
type upkeep struct {
	claims, records, expired churn

	mu sync.Mutex
	// topics holds the limit of each that has been published to since the last look, and full those that were at it.
	topics, full map[string]int
}

// churn counts the dead rows of some tables.
type churn struct {
	dead      atomic.Int64
	notBefore time.Time
}

func (u *upkeep) churned(claims, records int) {
	u.claims.dead.Add(int64(claims))
	u.records.dead.Add(int64(records))
}

// published notes that a topic is growing, and reports whether it is full.
func (u *upkeep) published(topic string, limit int) (full bool) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.topics == nil {
		u.topics = map[string]int{}
	}
	if len(u.topics) < maxTopics {
		u.topics[topic] = limit
	}
	return u.full[topic] >= limit
}

func (b *backend) tidyLock() int64 { return b.lockID("tidy", "") }

func (b *backend) keepTidy() {
	u := &b.upkeep
	for wait, tidied, failing := lookEvery, time.Now(), false; sleep(b.open, wait); {
		began := time.Now()
		err := b.findFullTopics()
		wait = max(lookEvery, vacuumShare*time.Since(began)/2)
		if err == nil && time.Since(tidied) >= tidyEvery {
			tidied, err = time.Now(), b.tidy()
		}
		b.vacuum(&u.claims, `berth.claims, berth.groups`)
		b.vacuum(&u.records, `berth.records`)
		b.vacuum(&u.expired, `berth.messages, berth.marks`)
		if err != nil && !failing && b.open.Err() == nil {
			b.logger.Warn("what has expired or been consumed cannot be deleted for now", "error", err)
		}
		if failing = err != nil; failing {
			wait = lookEvery
		}
	}
}

func (b *backend) findFullTopics() error {
	u := &b.upkeep
	var topics [][]byte
	var limits []int64
	u.mu.Lock()
	for _, some := range []map[string]int{u.full, u.topics} {
		for topic, limit := range some {
			topics, limits = append(topics, []byte(topic)), append(limits, int64(limit))
		}
	}
	u.topics = nil
	u.mu.Unlock()
	if len(topics) == 0 {
		return nil
	}
	found, err := collect[struct {
		Topic []byte
		Limit int
	}](b.open, b, reading, `SELECT * FROM (SELECT DISTINCT * FROM unnest($1::bytea[], $2::bigint[]) asked (topic, most) OFFSET 0) asked WHERE berth.is_full(topic, most)`, topics, limits)
	if err != nil {
		return err
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	u.full = map[string]int{}
	for _, full := range found {
		u.full[string(full.Topic)] = max(u.full[string(full.Topic)], full.Limit)
	}
	return nil
}

// tidy goes on while there is more, but not for so long that topics fill unnoticed.
func (b *backend) tidy() (err error) {
	for began, deleted := time.Now(), int64(tidyRows); err == nil && deleted >= tidyRows && time.Since(began) < tidyEvery; {
		err = b.get(b.open, writing, `SELECT berth.tidy($1, $2)`, []any{b.tidyLock(), tidyRows}, &deleted)
		b.upkeep.expired.dead.Add(deleted)
	}
	return err
}

// vacuum leaves the tables' files at their length, since shortening one locks it.
func (b *backend) vacuum(c *churn, tables string) {
	began := time.Now()
	if c.dead.Load() < vacuumAfter || began.Before(c.notBefore) {
		return
	}
	c.dead.Store(0)
	_ = b.withConn(b.open, reading, func(ctx context.Context, conn *pgx.Conn) error { // autovacuum does what this cannot
		_, err := conn.Exec(ctx, b.sql(`VACUUM (SKIP_LOCKED, TRUNCATE false) `+tables))
		return err
	})
	c.notBefore = time.Now().Add(vacuumShare * time.Since(began))
}
