package postgres

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
	"golang.org/x/sync/semaphore"

	"github.com/berth/berth/components"
)

// sessionSlack is how long a session may outlast its handler, to commit.
const sessionSlack = 5 * time.Second

var (
	errLost   = components.WithFate(components.Refused, errors.New("the statements collided with another transaction's, so the handler will run again"))
	errSlow   = components.WithFate(components.Refused, errors.New("the commit of the statements keeps taking too long, as it would with a slow deferred trigger"))
	errBroken = components.WithFate(components.Refused, errors.New("the SQL transaction has been ended by an earlier failure"))
)

// Session is a handler's own serializable transaction, which the rest of its work then commits in. It is for use by one goroutine.
type Session struct {
	db   *backend
	role *appRole
	// conn is nil once the transaction has ended.
	conn *pgxpool.Conn
	// giveUp holds what frees the session's places in the queues.
	giveUp []func()
	// rerun is set if the handler has collided before.
	rerun bool
	// evictions is the role's, if this commit was one of them.
	evictions int32
	// cleared is set once the connection has nothing of the session left.
	cleared bool
	types   types
	// process and began tell the transaction from any other on the server.
	process, began string
	// statements counts those that were sent. The last one's savepoint is still open.
	statements int
	lost       bool
	// broken is why the transaction ended before its commit.
	broken error
}

// Hosts reports whether a backend is one in which [Begin] works.
func Hosts(in components.Backend) bool {
	_, ours := in.(*backend)
	return ours
}

// Begin starts a transaction as the role of an app, which may last until the deadline.
// An app's reruns take turns, so that those of one row do not go on colliding.
func Begin(ctx context.Context, in components.Backend, app string, deadline time.Time, rerun bool) (*Session, error) {
	b := in.(*backend)
	role, err := b.roleOf(app)
	if err != nil {
		return nil, err
	}
	s := &Session{db: b, role: role, rerun: rerun}
	if err = s.takeTurns(ctx); err == nil {
		s.conn, err = b.acquire(ctx, role)
	}
	if err != nil {
		s.Close()
		return nil, err
	}
	s.types = types{s.conn.Conn().TypeMap(), map[uint32]ownType{}}
	results, err := s.pg().Exec(ctx, fmt.Sprintf(`BEGIN ISOLATION LEVEL SERIALIZABLE READ WRITE; SET LOCAL search_path = %s, public;
		SET LOCAL statement_timeout = %[2]d; SET LOCAL idle_in_transaction_session_timeout = %[2]d; SET LOCAL DateStyle = ISO; SET LOCAL bytea_output = hex;
		SELECT pg_catalog.pg_backend_pid(), pg_catalog.now()`, role.schema, millis(time.Until(deadline)+sessionSlack))).ReadAll()
	if err != nil {
		s.Close()
		role.conns.Reset()
		return nil, b.unsent(err)
	}
	last := results[len(results)-1].Rows[0]
	s.process, s.began = string(last[0]), string(last[1])
	return s, nil
}

func (s *Session) takeTurns(ctx context.Context) error {
	queues := []*semaphore.Weighted{s.role.turns}
	if s.rerun {
		queues = []*semaphore.Weighted{s.role.reruns, s.role.turns}
	}
	for _, queue := range queues {
		if err := queue.Acquire(ctx, 1); err != nil {
			return s.db.unsent(fmt.Errorf("all of the app's connections are in use (option sqlMaxConns): %w", err))
		}
		s.giveUp = append(s.giveUp, func() { queue.Release(1) })
	}
	select {
	case s.db.apps.turns <- struct{}{}:
		s.giveUp = append(s.giveUp, func() { <-s.db.apps.turns })
		return nil
	case <-ctx.Done():
		return s.db.unsent(fmt.Errorf("all connections for apps are in use (option sqlTotalConns): %w", ctx.Err()))
	}
}

func (s *Session) pg() *pgconn.PgConn { return s.conn.Conn().PgConn() }

// Backend returns that which the session commits to.
func (s *Session) Backend() components.Backend { return s.db }

// Lost reports whether the transaction failed only for another's sake, so that the handler should run again.
func (s *Session) Lost() bool { return s.lost }

// end ends the transaction, and reports whether the server said that it did so by that command. It also clears the connection
// for the next call. That goes in the same message, since a pooler may give the connection to another right after.
func (s *Session) end(ctx context.Context, command string) (done bool, err error) {
	results, err := s.pg().Exec(ctx, command+`; RESET ALL; CLOSE ALL; DEALLOCATE ALL; UNLISTEN *; DISCARD SEQUENCES; DISCARD TEMP;
		SELECT pg_catalog.pg_advisory_unlock_all()`).ReadAll()
	s.cleared = err == nil
	return len(results) > 0 && results[0].CommandTag.String() == command, err
}

// Close undoes the transaction, unless it has been committed.
func (s *Session) Close() {
	if s.conn != nil {
		ctx, cancel := context.WithTimeout(s.db.open, sessionSlack)
		defer cancel()
		if !s.cleared {
			if _, err := s.end(ctx, "ROLLBACK"); err != nil {
				s.pg().Close(ctx)
			}
		}
		s.conn.Release()
	}
	for _, giveUp := range s.giveUp {
		giveUp()
	}
	s.conn, s.giveUp = nil, nil
}

// abandon ends a transaction whose statement may still be running. A request to cancel is not enough, since a statement can catch that.
func (s *Session) abandon(cause error) error {
	s.pg().Conn().Close()
	s.Close()
	s.broken = cause
	go func() {
		_ = s.db.get(s.db.open, reading, `SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE pid = $1::text::int AND xact_start = $2::text::timestamptz`,
			[]any{s.process, s.began}) // a server that cannot be reached has most likely ended it
	}()
	return cause
}

// fail ends the transaction for an error that it cannot go on from.
func (s *Session) fail(err error) error {
	told := rejection(err)
	switch {
	case told == nil:
		return s.abandon(s.db.unsent(err))
	case collided(err), told.Code == uniqueViolation && told.SchemaName == "pg_catalog": // the latter is two handlers making one table
		s.lost, s.broken = true, errLost
	case isTrouble(told.Code):
		s.broken = s.db.explain(err, false)
	default:
		s.broken = statementError(told)
	}
	s.Close()
	return s.broken
}

func (s *Session) ended() error {
	if s.lost || components.FateOf(s.broken) != components.Refused {
		return s.broken
	}
	return fmt.Errorf("%w: %w", errBroken, s.broken)
}
