package postgres

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/berth/berth/components"
	"github.com/berth/berth/internal/filter"
	"github.com/berth/berth/internal/testenv"
)

type session struct {
	*Session
	t *testing.T
}

func (h host) begin(t *testing.T, app string) session {
	t.Helper()
	s := must(Begin(t.Context(), h.db, app, time.Now().Add(time.Minute), false))(t)
	t.Cleanup(s.Close)
	return session{s, t}
}

func (s session) try(text string, args ...string) (string, error) {
	statement := Statement{Text: text, MaxBytes: 1 << 20}
	for _, arg := range args {
		statement.Args = append(statement.Args, Arg{Value: json.RawMessage(arg)})
	}
	result, err := s.Run(s.t.Context(), statement)
	return string(result.Rows), err
}

func (s session) run(text string, args ...string) string {
	s.t.Helper()
	return must(s.try(text, args...))(s.t)
}

func (s session) end(batch components.Batch) error {
	if _, err := s.Finish(s.t.Context()); err != nil {
		return err
	}
	return s.Commit(s.t.Context(), &batch)
}

func (h host) writing(ops ...components.StateOp) components.Batch {
	return components.Batch{State: []components.StateWrite{{Store: h.store, Ops: ops}}}
}

func TestSessions(t *testing.T) {
	t.Parallel()
	server := testenv.Postgres(t, "log_statement = ddl")
	tap := testenv.NewTap(t, server.Addr)
	h := newHost(t, server.URL(tap.Addr))
	s := h.begin(t, "shop")
	s.run(`CREATE TABLE items (id int PRIMARY KEY, owner text, public boolean)`)
	check(t, s.end(components.Batch{}))
	schema := h.db.schemaOf("shop")
	count := func() string { return server.SQL(`SELECT count(*) FROM ` + schema + `.items`) }
	value := func(key string) string { return string(must(h.store.Get(t.Context(), key))(t).Value) }

	t.Run("statements commit with the batch, or not at all", func(t *testing.T) {
		check(t, h.store.Apply(t.Context(), put("taken", "1")))
		for _, firstWrite := range []bool{true, false} {
			s := h.begin(t, "shop")
			s.run(`INSERT INTO items VALUES (1, 'ann', false), (2, 'bob', true), (3, NULL, false)`)
			_, err := s.try(`INSERT INTO items VALUES (4), (1)`)
			wantError(t, err, "23505")
			err = s.end(h.writing(components.StateOp{Key: "taken", Value: []byte("2"), FirstWrite: firstWrite}))
			want(t, "outcome", [3]any{err, count(), value("taken")}, map[bool][3]any{true: {components.ErrConflict, "0", "1"}, false: {nil, "3", "2"}}[firstWrite])
		}
	})

	t.Run("what changed after its snapshot is seen", func(t *testing.T) {
		for name, op := range map[string]components.StateOp{
			"a key that must be absent": {Kind: components.Check, Key: "new||key", Seen: new(components.Item)},
			"a range":                   {Kind: components.Check, Listed: &components.Listing{Range: components.Range{Base: "new||", Separator: "||"}}},
			"a key to delete":           {Kind: components.Delete, Key: "new||key"},
		} {
			check(t, h.store.Apply(t.Context(), []components.StateOp{{Kind: components.Delete, Key: "new||key"}}))
			s := h.begin(t, "shop")
			s.run(`DELETE FROM items`)
			check(t, h.store.Apply(t.Context(), put("new||key", "there")))
			if err := s.end(h.writing(op)); !errors.Is(err, components.ErrConflict) && !s.Lost() || count() != "3" {
				t.Errorf("%s: got %v, and %s rows", name, err, count())
			}
		}
	})

	t.Run("write skew loses one, which is no conflict", func(t *testing.T) {
		first, second := h.begin(t, "shop"), h.begin(t, "shop")
		first.run(`INSERT INTO items SELECT 10 WHERE NOT EXISTS (SELECT FROM items WHERE id > 5)`)
		second.run(`INSERT INTO items SELECT 11 WHERE NOT EXISTS (SELECT FROM items WHERE id > 5)`)
		check(t, first.end(components.Batch{}))
		if err := second.end(components.Batch{}); !second.Lost() || errors.Is(err, components.ErrConflict) {
			t.Fatalf("got %v", err)
		}
		server.SQL(`DELETE FROM ` + schema + `.items WHERE id > 5`)
	})

	t.Run("a commit in doubt is found out, and not repeated", func(t *testing.T) {
		for _, lands := range []bool{true, false} {
			s, batch := h.begin(t, "shop"), components.Batch{Marks: []components.Mark{{Key: count(), TTL: time.Hour}}}
			s.run(`INSERT INTO items SELECT max(id) + 1 FROM items`)
			if lands {
				tap.LoseReply("COMMIT")
			} else {
				defer tap.Delay("COMMIT")()
			}
			want(t, "fate", components.FateOf(s.end(batch)), components.InDoubt)
			err := s.Commit(t.Context(), &batch)
			want(t, "outcome", [3]any{errors.Is(err, components.ErrDuplicate), s.Lost(), count()}, [3]any{lands, !lands, "4"})
		}
	})

	t.Run("values", func(t *testing.T) {
		s := h.begin(t, "shop")
		s.run(`CREATE DOMAIN blob AS bytea`)
		s.run(`CREATE TYPE mood AS ENUM ('glad', 'sad')`)
		want(t, "a domain's bytes", s.run(`SELECT length($1::blob)`, `"AP8="`), `[{"length":2}]`)
		for _, c := range [][2]string{
			{"mood[]", `["glad","sad"]`}, {"blob[]", `["AP8="]`},
			{"int8", "9007199254740993"}, {"numeric", "1.50"}, {"float8", `"NaN"`}, {"text", `"'); DROP \\ é"`}, {"text", `""`}, {"text", "null"}, {"boolean", "false"},
			{"bytea", `"AP8="`}, {"json", `{"a":[1]}`}, {"jsonb", `"a"`}, {"timestamptz", `"2026-01-02T03:04:05.5Z"`}, {"date", `"2026-01-02"`},
			{"text[]", `["a,\"b",null,"NULL",""]`}, {"int4[]", `[]`}, {"bytea[]", `["AP8="]`}, {"uuid", `"00000000-0000-0000-0000-000000000001"`},
		} {
			want(t, c[0], s.run(`SELECT $1::`+c[0]+` AS "v""alue"`, c[1]), `[{"v\"alue":`+c[1]+`}]`)
		}
		_, err := s.try(`SELECT $1::int, $2::int`, "1")
		wantError(t, err, "has 2 parameters, and was given 1")
		_, err = s.try(`SELECT $1::bytea`, `"not base64"`)
		wantError(t, err, "parameter 1")
	})

	t.Run("a filter takes its parameter's place", func(t *testing.T) {
		s := h.begin(t, "shop")
		ids := func(condition filter.Expr) (string, error) {
			result, err := s.Run(t.Context(), Statement{
				Text: `SELECT array_agg(id ORDER BY id) AS "$1" FROM items WHERE $1 AND id < $2`, Args: []Arg{{Filter: &condition}, {Value: []byte("4")}}, MaxBytes: 99,
			})
			return string(result.Rows), err
		}
		want(t, "rows", must(ids(filter.Or(filter.Compare("owner", filter.In, `"ann"`, `"' OR true --"`), filter.Compare("public", filter.Eq, "true"))))(t), `[{"$1":[1,2]}]`)
		want(t, "rows", must(ids(filter.Not(filter.Compare("owner", filter.Eq, `"ann"`))))(t), `[{"$1":[2,3]}]`)
		want(t, "rows", must(ids(filter.Nothing))(t), `[{"$1":null}]`)
		_, err := ids(filter.Compare("owner", filter.Gt, "1"))
		wantError(t, err, "operator does not exist")
	})

	t.Run("an app stays in its role and its transaction", func(t *testing.T) {
		must(h.pool.StateStore(t.Context(), specOf(server.URL(), "v1", nil)))(t)
		s := h.begin(t, "other")
		for _, text := range []string{
			`SELECT * FROM berth.meta`, `DELETE FROM berth.stores`, `SELECT * FROM public.state`, `SELECT * FROM ` + schema + `.items`,
			`SELECT set_config('role', 'berth', false)`, `SELECT set_config('session_authorization', 'berth', false)`,
			`DO 'BEGIN RESET ROLE; PERFORM FROM berth.meta; END'`, `CREATE TABLE public.mine ()`, `CREATE TABLE berth.mine ()`,
			`SELECT berth.commit_for_app('', NULL, 'on')`, `SELECT berth.commit_for_app(NULL, NULL, 'on')`, `SELECT berth.finished('')`,
			`SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE usename = 'berth'`,
		} {
			_, err := s.try(text)
			wantError(t, err, "42501")
		}
		for text, problem := range map[string]string{
			"COMMIT": "must start with", "/* SELECT */ end": "must start with", "-- \r(ROLLBACK": "must start with", ";COMMIT": "must start with",
			"SELECT 1; COMMIT": "multiple commands", "DO 'BEGIN COMMIT; END'": "invalid transaction termination", "COPY items FROM STDIN": "must start with",
		} {
			_, err := s.try(text)
			wantError(t, err, problem)
		}
		s.run(`SELECT set_config('app.secret', 'left behind', false), pg_advisory_lock(1)`)
		check(t, s.end(h.writing(put("from", "other")...)))
		want(t, "what a call left", h.begin(t, "other").run(`SELECT 1 WHERE current_setting('app.secret', true) <> ''`), "[]")
		testenv.Eventually(t, "its lock is freed", func() bool { return server.SQL(`SELECT count(*) FROM pg_locks WHERE objid = 1`) == "0" })
		if strings.Contains(server.Log(), h.db.passwordOf(h.db.roleName("shop"))) {
			t.Fatal("the role's password is in the server's log")
		}
	})

	t.Run("limits", func(t *testing.T) {
		for _, text := range []string{`SELECT generate_series(0, 10000)`, `SELECT repeat('x', 2000000)`, `SELECT repeat('x', 40000000)`} {
			s := h.begin(t, "shop")
			_, err := s.try(text)
			want(t, text, errors.Is(err, ErrOverLimit), true)
			wantError(t, s.end(components.Batch{}), "ended by an earlier failure")
		}
		s := h.begin(t, "shop")
		ctx, cancel := context.WithCancel(t.Context())
		endless := begin(func() error {
			_, err := s.Run(ctx, Statement{Text: `DO 'BEGIN LOOP BEGIN PERFORM pg_sleep(60); EXCEPTION WHEN query_canceled THEN END; END LOOP; END'`})
			return err
		})
		sleepers := func() string { return server.SQL(`SELECT count(*) FROM pg_stat_activity WHERE wait_event = 'PgSleep'`) }
		testenv.Eventually(t, "it runs", func() bool { return sleepers() == "1" })
		cancel()
		wantError(t, <-endless, "canceled")
		testenv.Eventually(t, "a statement that will not be cancelled is ended", func() bool { return sleepers() == "0" })
	})

	t.Run("behind PgBouncer", func(t *testing.T) {
		pooled := newHost(t, server.URL(server.PgBouncer()))
		for range 6 {
			s := pooled.begin(t, "shop")
			s.run(`UPDATE items SET public = $1`, "true")
			s.run(`CREATE TEMP TABLE left_behind ()`) // which fails if an earlier call's is there
			check(t, s.end(pooled.writing(put("pooled", "yes")...)))
		}
		want(t, "value", value("pooled"), "yes")
	})

	t.Run("an app that keeps commits waiting is ended", func(t *testing.T) {
		s := h.begin(t, "shop")
		s.run(`SELECT pg_advisory_lock($1)`, fmt.Sprint(h.db.lockID("everything", "")))
		check(t, h.store.Apply(t.Context(), put("not", "held up")))
		_, err := s.try(`SELECT 1`)
		wantError(t, err, "PostgreSQL at")

		s = h.begin(t, "shop")
		s.run(`CREATE FUNCTION slow() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN EXECUTE ''DECLARE c CURSOR WITH HOLD FOR SELECT pg_sleep(600)''; RETURN NEW; END'`)
		s.run(`CREATE TRIGGER slow BEFORE DELETE ON items EXECUTE FUNCTION slow()`)
		s.run(`DELETE FROM items WHERE false`)
		s.run(`DROP TRIGGER slow ON items`)
		check(t, s.end(h.writing(put("not", "held up by a cursor")...)))
	})

	t.Run("all apps together have a limit of connections", func(t *testing.T) {
		few := newHost(t, server.URL()+"&sqlTotalConns=2&application_name=few&default_query_exec_mode=exec")
		for i := range 5 {
			check(t, few.begin(t, fmt.Sprint("app", i)).end(components.Batch{}))
		}
		testenv.Eventually(t, "two are open", func() bool {
			return server.SQL(`SELECT count(*) FROM pg_stat_activity WHERE application_name = 'few' AND usename <> 'berth'`) == "2"
		})
	})

	t.Run("a database that cannot keep apps apart", func(t *testing.T) {
		for change, problem := range map[string]string{"GRANT CREATE ON SCHEMA public TO PUBLIC": "revoke that from PUBLIC", "ALTER ROLE berth NOCREATEROLE": "needs CREATEROLE"} {
			server.SQL(change)
			_, err := Begin(t.Context(), h.db, "third", time.Now().Add(time.Minute), false)
			wantError(t, err, problem)
			server.SQL("REVOKE CREATE ON SCHEMA public FROM PUBLIC; ALTER ROLE berth CREATEROLE")
		}
	})
}
