package postgres

import (
	"cmp"
	"context"
	"crypto/hmac"
	"crypto/pbkdf2"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"golang.org/x/sync/semaphore"
)

// An app's statements run on connections that are logged in as its own role. SET ROLE on
// Berth's connections would not do, since a statement can undo that, and a deferred trigger outlast it.

const (
	appConnIdle = 30 * time.Second
	// maxMessage bounds one row, or one error, which the host must read whole.
	maxMessage = 32 << 20
)

// apps holds the connections of each app that has run a statement.
type apps struct {
	// turns has a place for each session of any app.
	turns chan struct{}

	mu     sync.Mutex
	byName map[string]*appRole
}

type appRole struct {
	name, schema string
	conns        *pgxpool.Pool
	// turns has a place for each connection, and reruns one for the handlers that keep colliding. Both are given out in order.
	turns, reruns *semaphore.Weighted

	// evictions counts the slow commits that have been cut off since one last succeeded.
	evictions atomic.Int32

	// preparing guards prepared, which is set once the role is known to be as it should.
	preparing *semaphore.Weighted
	prepared  bool
}

func (a *apps) close() {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, role := range a.byName {
		role.conns.Close()
	}
}

// makeRoom closes idle connections until they and the sessions are within the limit.
func (a *apps) makeRoom() {
	a.mu.Lock()
	defer a.mu.Unlock()
	over := len(a.turns) - cap(a.turns)
	for _, role := range a.byName {
		over += int(role.conns.Stat().IdleConns())
	}
	for _, role := range a.byName {
		if over <= 0 {
			return
		}
		for _, idle := range role.conns.AcquireAllIdle(context.Background()) {
			if over--; over >= 0 {
				idle.Conn().Close(context.Background())
			}
			idle.Release()
		}
	}
}

var notInNames = regexp.MustCompile(`[^a-z0-9]+`)

// schemaOf is the same in every database, so that an app finds its tables again after they have been moved.
func (b *backend) schemaOf(app string) string {
	digest := sha256.Sum256([]byte(app))
	return fmt.Sprintf("%s_%.18s_%x", b.schema, notInNames.ReplaceAllString(strings.ToLower(app), "_"), digest[:8])
}

// roleName differs between databases, which all share a server's roles.
func (b *backend) roleName(app string) string {
	digest := sha256.Sum256([]byte(cmp.Or(b.database, b.user)))
	return fmt.Sprintf("%s_%x", b.schemaOf(app), digest[:3])
}

func (b *backend) passwordOf(role string) string {
	digest := b.derive("password ", role)
	return hex.EncodeToString(digest[:])
}

func (b *backend) roleOf(app string) (*appRole, error) {
	b.apps.mu.Lock()
	defer b.apps.mu.Unlock()
	if role := b.apps.byName[app]; role != nil {
		return role, nil
	} else if b.open.Err() != nil {
		return nil, errClosed
	}
	role := &appRole{
		name: b.roleName(app), schema: b.schemaOf(app),
		reruns: semaphore.NewWeighted(1), turns: semaphore.NewWeighted(int64(b.appConns)), preparing: semaphore.NewWeighted(1),
	}
	config := b.pool.Copy()
	config.MaxConns, config.MinConns, config.MinIdleConns, config.MaxConnIdleTime = int32(b.appConns), 0, 0, appConnIdle
	conn := config.ConnConfig
	if conn.Database == "" {
		conn.Database = conn.User // the server's default would change with the user
	}
	conn.User, conn.Password, conn.MaxProtocolMessageBodyLen, conn.OnNotification = role.name, b.passwordOf(role.name), maxMessage, ignoreNotification
	// The app could put a statement of its own under the name of a prepared one, and so be sent the token.
	conn.DefaultQueryExecMode = pgx.QueryExecModeCacheDescribe
	config.PingTimeout = conn.ConnectTimeout
	config.AfterConnect = func(_ context.Context, conn *pgx.Conn) error {
		conn.TypeMap().RegisterTypes(b.server.Load().types)
		return nil
	}
	var err error
	if role.conns, err = pgxpool.NewWithConfig(b.open, config); err != nil {
		return nil, err
	}
	if b.apps.byName == nil {
		b.apps.byName = map[string]*appRole{}
	}
	b.apps.byName[app] = role
	return role, nil
}

// acquire returns one of the role's connections, and first makes the role if need be.
func (b *backend) acquire(ctx context.Context, role *appRole) (*pgxpool.Conn, error) {
	if err := b.prepareRole(ctx, role, true); err != nil {
		return nil, err
	}
	if role.conns.Stat().IdleConns() == 0 {
		b.apps.makeRoom()
	}
	conn, err := role.conns.Acquire(ctx)
	if err != nil {
		_ = b.prepareRole(ctx, role, false) // it may have been changed or dropped
		return nil, b.unsent(err)
	}
	return conn, nil
}

// prepareRole makes sure of the role, or else notes that the next caller must.
func (b *backend) prepareRole(ctx context.Context, role *appRole, now bool) error {
	if err := role.preparing.Acquire(ctx, 1); err != nil {
		return b.unsent(err)
	}
	defer role.preparing.Release(1)
	if role.prepared || !now {
		role.prepared = now
		return nil
	}
	err := b.get(ctx, reading, `SELECT`, nil) // so that the server's types are known
	if err == nil {
		err = b.alter(ctx, b.pool.ConnConfig, func(tx pgx.Tx) error { return b.makeRole(ctx, tx, role.name, role.schema) })
	}
	if codeOf(err) == insufficientPrivilege {
		return fmt.Errorf("%w; to give an app a role and a schema, role %s needs CREATEROLE, and CREATE on the database", err, b.user)
	}
	role.prepared = err == nil
	return err
}

var errTooOpen = errors.New("every role may create in schema public, or use Berth's tables or Dapr's, so an app's role would not be kept apart; revoke that from PUBLIC")

// makeRole puts nothing of a user's into its statements: the names have only letters, digits and underscores.
func (b *backend) makeRole(ctx context.Context, tx pgx.Tx, name, schema string) error {
	var hasRole, tooOpen bool
	var owner, database string
	err := tx.QueryRow(ctx, `SELECT to_regrole($1) IS NOT NULL, coalesce((SELECT nspowner::regrole::text FROM pg_namespace WHERE nspname = $3), ''), quote_ident(current_database()),
		EXISTS (SELECT FROM pg_namespace WHERE nspname IN ('public', $2) AND has_schema_privilege('public', oid, 'CREATE')) OR
		EXISTS (SELECT FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace WHERE c.relkind = 'r'
		  AND (n.nspname = $2 OR c.relname LIKE '%state' AND c.relowner = to_regrole(quote_ident(current_user)))
		  AND has_table_privilege('public', c.oid, 'SELECT, INSERT, UPDATE, DELETE, TRUNCATE, TRIGGER'))`, name, b.schema, schema).Scan(&hasRole, &owner, &database, &tooOpen)
	if err != nil {
		return err
	} else if tooOpen {
		return errTooOpen
	} else if owner != "" && owner != name {
		return fmt.Errorf("the app's schema %s belongs to role %s; give it and its tables to role %s, which you may first have to make and grant to %s", schema, owner, name, b.user)
	}
	statements := fmt.Sprintf(`ALTER ROLE %[1]s LOGIN PASSWORD '%s'; GRANT CONNECT ON DATABASE %s TO %[1]s; GRANT USAGE ON SCHEMA "%[4]s" TO %[1]s;`,
		name, b.verifier(name), database, b.schema)
	if !hasRole {
		statements = fmt.Sprintf(`CREATE ROLE %[1]s; GRANT %[1]s TO CURRENT_USER; %s`, name, statements)
	}
	if owner == "" {
		statements += `CREATE SCHEMA ` + schema + ` AUTHORIZATION ` + name
		b.logger.Info("making a role and a schema for an app's own tables", "schema", schema, "role", name)
	}
	_, err = tx.Exec(ctx, statements)
	return err
}

// verifier is the role's password as the server stores it (RFC 5803), so that the password itself reaches none of its logs.
func (b *backend) verifier(role string) string {
	const iterations = 4096
	salt := b.derive("salt ", role)
	salted, _ := pbkdf2.Key(sha256.New, b.passwordOf(role), salt[:16], iterations, sha256.Size) // these sizes are allowed
	keyFor := func(use string) []byte {
		mac := hmac.New(sha256.New, salted)
		mac.Write([]byte(use))
		return mac.Sum(nil)
	}
	stored, encode := sha256.Sum256(keyFor("Client Key")), base64.StdEncoding.EncodeToString
	return fmt.Sprintf("SCRAM-SHA-256$%d:%s$%s:%s", iterations, encode(salt[:16]), encode(stored[:]), encode(keyFor("Server Key")))
}
