package postgres

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/berth/berth/components"
	"github.com/berth/berth/internal/option"
	"github.com/berth/berth/internal/statequery"
)

// daprVersion is one of Dapr's two forms of table. Berth takes a table to the migration that gives it
// expiries, and notes that where Dapr looks. A daprd that comes later then makes the rest itself.
type daprVersion struct {
	layout func(name string) layout
	// column is one that only this version has.
	column string
	create string
	// upgrade brings a table that has no expiries up to date.
	upgrade   string
	migration int
}

var daprVersions = map[string]daprVersion{
	"v1": {
		layout: daprV1, column: "isbinary", migration: 2, upgrade: `ALTER TABLE {table} ADD expiredate timestamptz`,
		create: `CREATE TABLE {table} (key text PRIMARY KEY, value jsonb NOT NULL, isbinary boolean NOT NULL,
			insertdate timestamptz NOT NULL DEFAULT now(), updatedate timestamptz, expiredate timestamptz)`,
	},
	"v2": {
		layout: daprV2, column: "etag", migration: 1,
		create: `CREATE TABLE {table} (key text PRIMARY KEY, value bytea NOT NULL, etag uuid NOT NULL DEFAULT gen_random_uuid(),
			created_at timestamptz NOT NULL DEFAULT now(), updated_at timestamptz, expires_at timestamptz);
			CREATE INDEX ON {table} (expires_at)`,
	},
}

// daprStore is a state store in one of Dapr's tables.
type daprStore struct {
	store
	// indexed is set once the table is known to have an index in the order of bytes, or never to get one.
	indexed atomic.Bool
	stop    context.CancelFunc
	cleaner sync.WaitGroup
}

var _ components.Indexer = (*daprStore)(nil)

// StateStore opens a state.postgresql component.
func (p *Pool) StateStore(ctx context.Context, spec components.Spec) (components.StateStore, error) {
	options, versionName := option.Read(spec), cmp.Or(strings.ToLower(spec.Version), "v1")
	version, known := daprVersions[versionName]
	if !known {
		return nil, fmt.Errorf("state.postgresql has versions v1 and v2, and no %s", spec.Version)
	}
	name, migrationKey := cmp.Or(options.String("tableName"), "state"), "migrations"
	if prefix := options.String("tablePrefix"); versionName == "v2" {
		name, migrationKey = prefix+"state", "migrations-state-v2-"+prefix
	}
	cleanEvery := seconds(options, time.Hour, "cleanupInterval", "cleanupIntervalInSeconds")
	s := &daprStore{store: store{ttl: options.StateTTL()}}
	var err error
	if s.link, err = p.join(ctx, options, ""); err != nil {
		return nil, err
	}
	s.space = ""
	err = s.db.alter(ctx, s.given, func(tx pgx.Tx) error {
		// Berth's schema is first on the path of a role of the same name, and is no place for Dapr's tables.
		if _, err := tx.Exec(ctx, `SELECT set_config('search_path', string_agg(quote_ident(name), ','), true)
			FROM unnest(current_schemas(false)) name WHERE name <> $1 HAVING count(*) > 0`, s.db.schema); err != nil {
			return err
		}
		found, err := version.adopt(ctx, tx, name, cmp.Or(options.String("metadataTableName"), "dapr_metadata"), migrationKey)
		if err != nil {
			return fmt.Errorf("table %s: %w", name, err)
		}
		s.table = s.db.newTable(version.layout(found))
		return s.table.install(ctx, tx)
	})
	if err != nil {
		return nil, errors.Join(err, s.link.Close())
	}
	ctx, s.stop = context.WithCancel(s.db.open)
	s.cleaner.Go(func() {
		for cleanEvery > 0 && sleep(ctx, cleanEvery) {
			s.clean(ctx)
		}
	})
	return s, nil
}

func (s *daprStore) Close() error {
	s.stop()
	s.cleaner.Wait()
	return s.link.Close()
}

// found is a table as the server resolves its name, which Dapr's options give as SQL.
type found struct {
	// name is quoted, and qualified if the table exists.
	name    string
	columns []string
	usable  bool
}

func lookUp(ctx context.Context, tx pgx.Tx, name string) (f found, err error) {
	err = tx.QueryRow(ctx, `SELECT
		coalesce((SELECT format('"%s".%I', replace(nspname, '"', '""'), relname) FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace WHERE c.oid = to_regclass($1)),
		  (SELECT string_agg(quote_ident(part), '.') FROM unnest(parse_ident($1)) part)),
		ARRAY(SELECT attname::text FROM pg_attribute WHERE attrelid = to_regclass($1) AND NOT attisdropped),
		coalesce((SELECT bool_and(has_table_privilege(to_regclass($1), what)) FROM unnest('{SELECT,INSERT,UPDATE,DELETE}'::text[]) what), false)`,
		name).Scan(&f.name, &f.columns, &f.usable)
	if err == nil && strings.Contains(f.name, "$berth$") { // which would end the body of a function
		err = errors.New("its name may not hold $berth$")
	}
	return f, err
}

// adopt returns the whole name of a table, which it makes or upgrades if need be.
func (v daprVersion) adopt(ctx context.Context, tx pgx.Tx, name, metadataName, migrationKey string) (string, error) {
	table, err := lookUp(ctx, tx, name)
	switch exists := len(table.columns) > 0; {
	case err != nil:
		return "", err
	case exists && !slices.Contains(table.columns, v.column):
		return "", errors.New("it does not have the columns of this version of state.postgresql; check the component's version")
	case exists && !table.usable:
		return "", errors.New("the role needs SELECT, INSERT, UPDATE and DELETE on it")
	case slices.Contains(table.columns, v.layout("").Expires):
		return table.name, nil
	}

	// The row "lock" keeps out a daprd that is migrating too.
	metadata, err := lookUp(ctx, tx, metadataName)
	if err == nil {
		_, err = tx.Exec(ctx, onTable(`CREATE TABLE IF NOT EXISTS {table} (key text PRIMARY KEY, value text NOT NULL);
			INSERT INTO {table} VALUES ('lock', 'lock') ON CONFLICT (key) DO UPDATE SET value = 'lock'`, metadata.name))
	}
	if err == nil {
		table, err = lookUp(ctx, tx, name)
	}
	if err == nil && len(table.columns) == 0 {
		_, err = tx.Exec(ctx, onTable(v.create, table.name))
	} else if err == nil && !slices.Contains(table.columns, v.layout("").Expires) {
		_, err = tx.Exec(ctx, onTable(v.upgrade, table.name))
	}
	if err == nil {
		_, err = tx.Exec(ctx, `INSERT INTO `+metadata.name+` AS m VALUES ($1, $2::int) ON CONFLICT (key) DO UPDATE SET value = greatest(m.value::int, $2::int)`, migrationKey, v.migration)
	}
	if err == nil {
		table, err = lookUp(ctx, tx, name)
	}
	return table.name, err
}

func (s *daprStore) clean(ctx context.Context) {
	for deleted := tidyRows; deleted == tidyRows; {
		deleted = 0
		err := s.db.get(ctx, writing, onTable(`WITH gone AS (DELETE FROM {table} WHERE key = ANY (ARRAY(
			SELECT key FROM {table} WHERE `+s.table.Expires+` <= now() LIMIT $1 FOR UPDATE SKIP LOCKED)) RETURNING 1) SELECT count(*) FROM gone`, s.table.Name), []any{tidyRows}, &deleted)
		if err != nil && ctx.Err() == nil {
			s.db.logger.Warn("expired state could not be deleted", "table", s.table.Name, "error", err)
		}
	}
}

// Range implements [components.Ranger].
func (s *daprStore) Range(ctx context.Context, r components.Range, limit, maxBytes int) ([]components.Entry, bool, error) {
	if !s.indexed.Load() {
		return nil, false, components.ErrUnindexed
	}
	return s.store.Range(ctx, r, limit, maxBytes)
}

// Search is that of any store, once the table has its index.
func (s *daprStore) Search(ctx context.Context, r components.Range, asked statequery.Search, maxBytes int) ([]components.Entry, bool, error) {
	if !s.indexed.Load() {
		return nil, false, components.ErrUnindexed
	}
	return s.store.Search(ctx, r, asked, maxBytes)
}

// BuildIndex implements [components.Indexer]. Dapr's own index is in the order of the database's locale.
func (s *daprStore) BuildIndex(ctx context.Context) error {
	digest := sha256.Sum256([]byte(s.table.Name))
	name := fmt.Sprintf("berth_order_%x", digest[:6])
	conn, err := s.db.connect(ctx)
	if err != nil {
		return err
	}
	defer conn.Close(ctx)
	for {
		var index *string
		var valid, building bool
		err = conn.QueryRow(ctx, `SELECT min(indexrelid::regclass::text), coalesce(bool_or(indisvalid), false),
			EXISTS (SELECT FROM pg_locks WHERE relation = $1::text::regclass AND mode = 'ShareUpdateExclusiveLock')
			FROM pg_index JOIN pg_class c ON c.oid = indexrelid WHERE indrelid = $1::text::regclass AND c.relname = $2`, s.table.Name, name).Scan(&index, &valid, &building)
		switch {
		case err != nil || valid:
		case index == nil:
			_, err = conn.Exec(ctx, `CREATE INDEX CONCURRENTLY IF NOT EXISTS `+name+` ON `+s.table.Name+` (key COLLATE "C")`)
		case building: // on another host
			sleep(ctx, 100*time.Millisecond)
		default: // it broke off
			_, err = conn.Exec(ctx, `DROP INDEX CONCURRENTLY IF EXISTS `+*index)
		}
		if codeOf(err) == insufficientPrivilege {
			s.db.logger.Warn(`listing will read the whole table until its owner makes an index on (key COLLATE "C")`, "table", s.table.Name)
			valid, err = true, nil
		}
		if s.indexed.Store(valid); valid || err != nil && !collided(err) {
			return s.db.explain(err, false)
		}
	}
}
