package postgres

import (
	"context"
	"crypto/rand"
	"embed"
	"fmt"
	"io/fs"
	"strings"

	"github.com/jackc/pgx/v5"
)

const (
	// format is that of the schema. The files of format n, in migrations, lead there from the one before.
	format = 1

	leastServer = 130000
	// byIndex pins a function's plans. A queue is empty when it is planned and large a moment
	// later, and a plan that scans it would be kept until the next ANALYZE. For the same reason
	// the functions do not join their large tables, but look rows up in a LATERAL with a LIMIT.
	byIndex = `SET enable_seqscan = off SET enable_bitmapscan = off SET enable_hashjoin = off SET enable_mergejoin = off
		SET plan_cache_mode = force_generic_plan SET jit = off`
)

//go:embed sql
var files embed.FS

var migrations = [format][]string{{"1-tables", "1-commit", "1-reads", "1-broker", "1-upkeep"}}

func source(name string) string {
	text, _ := fs.ReadFile(files, "sql/"+name+".sql") // a missing one fails every test
	return strings.ReplaceAll(string(text), "/*BY INDEX*/", byIndex)
}

// connect opens a connection outside the pool, for work that takes long or comes before the schema.
func (b *backend) connect(ctx context.Context) (*pgx.Conn, error) {
	return b.connectAs(ctx, b.pool.ConnConfig)
}

func (b *backend) connectAs(ctx context.Context, config *pgx.ConnConfig) (*pgx.Conn, error) {
	config = config.Copy()
	config.DefaultQueryExecMode = pgx.QueryExecModeExec
	conn, err := pgx.ConnectConfig(ctx, config)
	if err != nil {
		return nil, b.unsent(err)
	}
	return conn, nil
}

// alter runs changes to the database's objects in one transaction, and one host at a time.
func (b *backend) alter(ctx context.Context, as *pgx.ConnConfig, change func(pgx.Tx) error) error {
	conn, err := b.connectAs(ctx, as)
	if err != nil {
		return err
	}
	defer conn.Close(ctx)
	err = pgx.BeginTxFunc(ctx, conn, pgx.TxOptions{IsoLevel: pgx.ReadCommitted}, func(tx pgx.Tx) error {
		if _, err := tx.Exec(ctx, `SELECT set_config('idle_in_transaction_session_timeout', '30s', true), pg_advisory_xact_lock(hashtext('berth schemas'))`); err != nil {
			return err
		}
		return change(tx)
	})
	if err != nil {
		return b.unsent(err)
	}
	return nil
}

// migrate makes the schema, or brings it up to date.
func (b *backend) migrate(ctx context.Context) error {
	err := b.alter(ctx, b.pool.ConnConfig, func(tx pgx.Tx) error {
		found, err := b.readFormat(ctx, tx)
		if err != nil {
			return err
		}
		if found > format {
			return fmt.Errorf("a newer Berth wrote schema %s in format %d, and this one reads up to %d", b.schema, found, format)
		}
		for next := found + 1; next <= format; next++ {
			for _, name := range migrations[next-1] {
				if _, err := tx.Exec(ctx, b.sql(source(name))); err != nil {
					return err
				}
			}
			if b.secret == nil {
				b.secret = []byte(rand.Text() + rand.Text())
			}
			if _, err := tx.Exec(ctx, b.sql(`WITH earlier AS (DELETE FROM berth.meta) INSERT INTO berth.meta VALUES ($1, $2)`), next, b.secret); err != nil {
				return err
			}
		}
		return b.ownTable.install(ctx, tx)
	})
	if codeOf(err) == insufficientPrivilege {
		return fmt.Errorf("%w; role %s must own schema %s, or have CREATE on the database so that it can make it (option berthSchema names another)", err, b.user, b.schema)
	}
	return err
}

// readFormat makes the schema itself if need be, and returns 0 for one that Berth has not used.
func (b *backend) readFormat(ctx context.Context, tx pgx.Tx) (found int, err error) {
	var version int
	var exists, used bool
	err = tx.QueryRow(ctx, `SELECT current_setting('server_version_num')::int, EXISTS (SELECT FROM pg_namespace WHERE nspname = $1),
		EXISTS (SELECT FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace WHERE n.nspname = $1 AND c.relname = 'meta')`, b.schema).Scan(&version, &exists, &used)
	switch {
	case err != nil:
	case version < leastServer:
		err = fmt.Errorf("the server has version %d, and Berth needs %d or later", version/10000, leastServer/10000)
	case !exists:
		_, err = tx.Exec(ctx, `CREATE SCHEMA "`+b.schema+`"`)
	case used:
		err = tx.QueryRow(ctx, b.sql(`SELECT format, secret FROM berth.meta`)).Scan(&found, &b.secret)
	}
	return found, err
}
