package postgres

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/berth/berth/components"
)

// sessionSlack is how long a session may outlast its handler, to commit.
const sessionSlack = 5 * time.Second

var (
	errLost   = components.WithFate(components.Refused, errors.New("the statements collided with another transaction's, so the handler will run again"))
	errBroken = components.WithFate(components.Refused, errors.New("the SQL transaction has been ended by an earlier failure"))
)

// Session is a handler's own serializable transaction, which the rest of its work then commits in. It is for use by one goroutine.
type Session struct {
	db   *backend
	role *appRole
	// conn is nil once the transaction has ended.
	conn  *pgxpool.Conn
	turns int64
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
// One that is alone waits until this host has no other for the app, and keeps them out.
func Begin(ctx context.Context, in components.Backend, app string, deadline time.Time, alone bool) (*Session, error) {
	b := in.(*backend)
	role, err := b.roleOf(app)
	if err != nil {
		return nil, err
	}
	s := &Session{db: b, role: role, turns: 1}
	if alone {
		s.turns = int64(b.appConns)
	}
	if err := role.turns.Acquire(ctx, s.turns); err != nil {
		return nil, b.unsent(fmt.Errorf("all of the app's connections are in use (option sqlMaxConns): %w", err))
	}
	if s.conn, err = b.acquire(ctx, role); err != nil {
		role.turns.Release(s.turns)
		return nil, err
	}
	results, err := s.pg().Exec(ctx, fmt.Sprintf(`BEGIN ISOLATION LEVEL SERIALIZABLE READ WRITE; SET LOCAL search_path = %s, public;
		SET LOCAL statement_timeout = %[2]d; SET LOCAL idle_in_transaction_session_timeout = %[2]d; SET LOCAL DateStyle = ISO; SET LOCAL bytea_output = hex;
		SELECT pg_catalog.pg_backend_pid(), pg_catalog.now()`, role.name, millis(time.Until(deadline)+sessionSlack))).ReadAll()
	if err != nil {
		s.Close()
		role.conns.Reset()
		return nil, b.unsent(err)
	}
	last := results[len(results)-1].Rows[0]
	s.process, s.began = string(last[0]), string(last[1])
	return s, nil
}

func (s *Session) pg() *pgconn.PgConn { return s.conn.Conn().PgConn() }

// Backend returns that which the session commits to.
func (s *Session) Backend() components.Backend { return s.db }

// Lost reports whether the transaction failed only for another's sake, so that the handler should run again.
func (s *Session) Lost() bool { return s.lost }

// Close undoes the transaction, unless it has been committed.
func (s *Session) Close() {
	if s.conn == nil {
		return
	}
	ctx, cancel := context.WithTimeout(s.db.open, sessionSlack)
	defer cancel()
	if pg := s.pg(); !pg.IsClosed() && pg.TxStatus() != 'I' {
		_ = pg.Exec(ctx, `ROLLBACK`).Close() // if this fails, the pool closes the connection
	}
	s.conn.Release()
	s.conn = nil
	s.role.turns.Release(s.turns)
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

// Finish runs what the statements have put off, such as deferred constraints, and reports whether they changed anything.
func (s *Session) Finish(ctx context.Context) (changed bool, err error) {
	if s.conn == nil {
		return false, s.ended()
	}
	ctx, cancel := context.WithTimeout(ctx, sessionSlack)
	defer cancel()
	text := `SET CONSTRAINTS ALL IMMEDIATE; SELECT pg_catalog.pg_current_xact_id_if_assigned()`
	if s.statements > 0 {
		text = `RELEASE statement; ` + text
	}
	results, err := s.pg().Exec(ctx, text).ReadAll()
	if err != nil {
		return false, s.fail(err)
	}
	return results[len(results)-1].Rows[0][0] != nil, nil
}

func (s *Session) ended() error {
	if s.lost || components.FateOf(s.broken) != components.Refused {
		return s.broken
	}
	return fmt.Errorf("%w: %w", errBroken, s.broken)
}

// Commit makes the batch's changes together with the statements', after [Session.Finish].
// Called again, it commits nothing: it reports a duplicate if the first call took effect, and otherwise the session is lost.
func (s *Session) Commit(ctx context.Context, batch *components.Batch) error {
	p, err := s.db.plan(batch)
	if err != nil {
		return err
	}
	if s.conn != nil {
		err = s.commit(ctx, p)
		if s.Close(); !errors.Is(err, components.ErrDuplicate) {
			s.db.committed(p, err)
			return err
		}
	}
	// This waits for the locks that the first call took, and so for its outcome.
	p.doom()
	if _, err = s.db.commits.submit(ctx, p, false); errors.Is(err, components.ErrConflict) {
		s.lost = true
		return errLost
	}
	return err
}

// commit has another connection judge the batch, since this one's snapshot is from before it had the locks.
func (s *Session) commit(ctx context.Context, p *plan) error {
	ctx, cancel := context.WithTimeout(ctx, s.db.timeout)
	defer cancel()
	if len(p.locks)+len(p.Acks) > 0 {
		token, statement := s.db.derive("token", ""), s.db.sql(`SELECT berth.commit_for_app($1, $2, $3)`)
		if _, err := s.conn.Exec(ctx, statement, token[:], commitGroup{Locks: s.db.lockRequests(p.locks)}, ""); err != nil {
			return s.fail(err)
		}
		var refused refusals
		err := s.db.get(ctx, reading, `SELECT * FROM berth.judge($1)`, []any{p.conditions()}, &refused.Duplicate, &refused.Acknowledged, &refused.Conflict)
		if err := cmp.Or(err, refused.of(p.number)); err != nil {
			return err
		}
		if _, err := s.conn.Exec(ctx, statement, token[:], p.commitGroup, s.db.server.Load().synchronous); err != nil {
			return s.fail(err)
		}
	}
	err := s.pg().Exec(ctx, `COMMIT`).Close()
	if err != nil && rejection(err) == nil {
		return components.WithFate(components.InDoubt, s.abandon(s.db.named(err)))
	} else if err != nil {
		return s.fail(err)
	}
	return nil
}

// conditions returns the plan without its writes.
func (p *plan) conditions() commitGroup {
	g := commitGroup{Marks: p.Marks, Acks: p.Acks, RecordChecks: p.RecordChecks}
	for _, ops := range p.Tables {
		ops.Writes = nil
		g.Tables = append(g.Tables, ops)
	}
	return g
}
