package postgres

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"log/slog"
	mathrand "math/rand/v2"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
)

// pingAfter is how long a connection may have been idle, and be used without a test.
const pingAfter = 10 * time.Second

// backend is one schema of one database.
type backend struct {
	settings
	logger *slog.Logger
	conns  *pgxpool.Pool
	// ordinary has a place for each connection beyond the reserved ones.
	ordinary chan struct{}
	// host names this process to the others.
	host   string
	secret []byte
	server atomic.Pointer[server]

	// Leases and claims have a queue of their own, so that they never wait behind apps' data.
	commits, recordCommits *queue[*plan, struct{}]
	questions              *queue[question, []row]
	batches                atomic.Int32 // numbers them
	ownTable               *table
	subscribers            subscribers
	upkeep                 upkeep
	apps                   apps

	evicting atomic.Bool

	open       context.Context
	stop       context.CancelFunc
	background sync.WaitGroup
}

func openBackend(ctx context.Context, s settings, noListen bool, logger *slog.Logger) (_ *backend, err error) {
	b := &backend{settings: s, logger: logger, host: rand.Text()[:16], ordinary: make(chan struct{}, s.pool.MaxConns-reservedConns)}
	b.subscribers.deaf, b.apps.turns = noListen, make(chan struct{}, s.allAppConns)
	b.open, b.stop = context.WithCancel(context.Background())
	b.commits = newQueue(b, takeIndependent, b.sendGroup)
	b.recordCommits = newQueue(b, takeIndependent, b.sendGroup)
	b.questions = newQueue(b, takeUpTo[question, []row](questionsAtOnce), b.ask)
	b.ownTable = b.newTable(ownLayout(s.schema))

	config := s.pool.Copy()
	config.AfterConnect = b.greet
	config.ShouldPing = func(_ context.Context, conn pgxpool.ShouldPingParams) bool { return conn.IdleDuration > pingAfter }
	config.PingTimeout = config.ConnConfig.ConnectTimeout
	config.ConnConfig.OnNotification = ignoreNotification
	if err := b.migrate(ctx); err != nil {
		b.stop()
		return nil, err
	}
	if b.conns, err = pgxpool.NewWithConfig(b.open, config); err != nil {
		b.stop()
		return nil, err
	}
	b.background.Go(b.keepTidy)
	return b, nil
}

func (b *backend) close() {
	b.subscribers.mu.Lock() // so that no consumer starts background work after this
	b.stop()
	b.subscribers.mu.Unlock()
	b.background.Wait()
	b.apps.close()
	b.conns.Close()
}

// sql puts the backend's schema into a statement.
func (b *backend) sql(text string) string {
	if b.schema == "berth" {
		return text
	}
	return strings.ReplaceAll(text, "berth.", `"`+b.schema+`".`)
}

// derive returns a digest that only those who can read the schema's secret can work out.
func (b *backend) derive(purpose, name string) [sha256.Size]byte {
	return sha256.Sum256(append(append(append(make([]byte, 0, 128), b.secret...), purpose...), name...))
}

func (b *backend) lockID(kind, name string) int64 {
	digest := b.derive("lock "+kind+"\x00", name)
	return int64(binary.BigEndian.Uint64(digest[:]))
}

// access says how a statement is sent.
type access uint8

const (
	reading access = 0
	writing access = 1
	// urgent takes one of the reserved connections.
	urgent access = 2
)

// query sends a statement, and hands its rows to read. It sends it again if it
// collides with another transaction, so read must start afresh each time.
func (b *backend) query(ctx context.Context, how access, text string, args []any, read func(pgx.Rows) error) error {
	return b.withConn(ctx, how, func(ctx context.Context, conn *pgx.Conn) error {
		if b.server.Load().pooled || b.unprepared {
			args = append([]any{pgx.QueryExecModeCacheDescribe}, args...)
		}
		for pause := time.Millisecond; ; pause = min(2*pause, time.Second) {
			rows, _ := conn.Query(ctx, b.sql(text), args...) // rows has the error too
			err := read(rows)
			if rows.Close(); rows.Err() != nil { // which may be that of the commit, after the last row
				err = rows.Err()
			}
			if !collided(err) && codeOf(err) != outOfMemory || !sleep(ctx, mathrand.N(pause)) {
				return err
			}
		}
	})
}

// get is query for a statement that returns one row.
func (b *backend) get(ctx context.Context, how access, text string, args []any, into ...any) error {
	return b.query(ctx, how, text, args, func(rows pgx.Rows) error {
		if len(into) == 0 {
			return nil
		}
		_, err := pgx.ForEachRow(rows, into, func() error { return nil })
		return err
	})
}

// collect is query for rows that have the fields of T.
func collect[T any](ctx context.Context, b *backend, how access, text string, args ...any) (found []T, err error) {
	err = b.query(ctx, how, text, args, func(rows pgx.Rows) (err error) {
		found, err = pgx.CollectRows(rows, pgx.RowToStructByPos[T])
		return err
	})
	return found, err
}

func (b *backend) withConn(caller context.Context, how access, use func(context.Context, *pgx.Conn) error) error {
	ctx, cancel := context.WithTimeout(caller, b.timeout)
	defer cancel()
	defer context.AfterFunc(b.open, cancel)()
	if how&urgent == 0 {
		select {
		case b.ordinary <- struct{}{}:
			defer func() { <-b.ordinary }()
		case <-ctx.Done():
			return b.unsent(ctx.Err())
		}
	}
	conn, err := b.conns.Acquire(ctx)
	if err != nil {
		return b.unsent(err)
	}
	defer conn.Release()
	if how&writing != 0 {
		defer b.watchForBlockers()()
	}
	err = use(ctx, conn.Conn())
	if conn.Conn().IsClosed() && caller.Err() == nil || codeOf(err) == readOnlyTransaction {
		b.conns.Reset() // the server has gone or stepped down, so the other connections are no better
	}
	return b.explain(err, how&writing != 0)
}

// sleep reports whether it was left to finish.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}

func signal(to chan struct{}) {
	select {
	case to <- struct{}{}:
	default:
	}
}

// millis rounds up, so that nothing ends early.
func millis(d time.Duration) int64 { return int64((d + time.Millisecond - 1) / time.Millisecond) }

// ignoreNotification is for those that a pooler passes on from another client, or that an app listens for. pgx would keep them all.
func ignoreNotification(*pgconn.PgConn, *pgconn.Notification) {}
