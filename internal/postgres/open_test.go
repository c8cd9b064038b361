package postgres

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/berth/berth/components"
	"github.com/berth/berth/internal/option"
	"github.com/berth/berth/internal/testenv"
)

func TestOptionsOverrideTheConnectionString(t *testing.T) {
	const password = `it's \ a &+% "word`
	for _, text := range []string{"", "host=far port=1 user=other dbname=other", "postgres://other:x@far:1/other", "postgresql://far?sslmode=disable"} {
		s := must(readSettings(option.Read(specOf(text, "", components.Options{"host": "near", "port": "2", "user": "me", "database": "mine", "password": password}))))(t)
		want(t, text, s.place, place{"near:2", "mine", "me", password, "berth"})
	}
}

func TestBadOptionsAreNamedAndNoPasswordIs(t *testing.T) {
	for problem, options := range map[string]components.Options{
		"connectionString is required": {"connectionString": ""},
		"is not valid":                 {"connectionString": "host=x password = 'hunter2 port=none"},
		"check its port":               {"connectionString": "postgres://me:hunter2@x:none/db"},
		"percent-encoded":              {"connectionString": "postgres://me:12/hunter2@x/db"},
		"has a /, ?, # or @":           {"connectionString": "postgres://me:a@hunter2@x/db"},
		"cannot be read":               {"connectionString": "host=x password=hunter2 sslmode=verify-full", "sslRootCert": "/nowhere"},
		"option useAWSIAM":             {"useAWSIAM": "true"},
		"option timeout":               {"timeout": "soon"},
		"option berthSchema":           {"berthSchema": `a"; DROP`},
		"option queryExecMode":         {"queryExecMode": "fast"},
	} {
		_, err := newPool(t).Broker(t.Context(), specOf("host=127.0.0.1 port=1", "", options))
		if wantError(t, err, problem); strings.Contains(err.Error(), "hunter2") {
			t.Errorf("the password is in %q", err)
		}
	}
}

func TestOpening(t *testing.T) {
	t.Parallel()
	server := testenv.Postgres(t)
	open := func(url, version string, options components.Options) (components.StateStore, error) {
		return newPool(t).StateStore(t.Context(), specOf(url, version, options))
	}

	t.Run("hosts migrate at once", func(t *testing.T) {
		var hosts errgroup.Group
		for i := range 4 {
			hosts.Go(func() error {
				_, err := open(server.URL(), fmt.Sprint("v", 1+i%2), components.Options{"tablePrefix": "new_"})
				return err
			})
		}
		check(t, hosts.Wait())
		want(t, "Dapr's notes", server.SQL(`SELECT * FROM public.dapr_metadata ORDER BY key`), "lock|lock\nmigrations|2\nmigrations-state-v2-new_|1")
	})

	t.Run("Dapr's rows are used in place", func(t *testing.T) {
		server.SQL(`SET ROLE berth; CREATE SCHEMA "Old Ones";
			CREATE TABLE "Old Ones".first (key text PRIMARY KEY, value jsonb NOT NULL, isbinary boolean NOT NULL, insertdate timestamptz NOT NULL DEFAULT now(), updatedate timestamptz);
			INSERT INTO "Old Ones".first VALUES ('app||json', '{"n":9007199254740993}', false), ('app||bytes', '"AP8="', true)`)
		s := must(open(server.URL(), "", components.Options{"tableName": `"Old Ones".FIRST`}))(t)
		item := must(s.Get(t.Context(), "app||json"))(t)
		want(t, "a document", string(item.Value), `{"n": 9007199254740993}`)
		want(t, "its ETag", item.ETag, server.SQL(`SELECT xmin FROM "Old Ones".first WHERE NOT isbinary`))
		want(t, "bytes", string(must(s.Get(t.Context(), "app||bytes"))(t).Value), "\x00\xff")
		check(t, s.Apply(t.Context(), []components.StateOp{
			{Key: "app||json", Value: []byte(`{"b":1}`), JSON: true, ETag: item.ETag}, {Key: "app||bytes", Value: []byte(`{"b":1}`)},
			{Key: "app||odd", Value: []byte(`"\u0000"`), JSON: true},
		}))
		want(t, "rows", server.SQL(`SELECT value, isbinary FROM "Old Ones".first ORDER BY key`), `"eyJiIjoxfQ=="|t`+"\n"+`{"b": 1}|f`+"\n"+`"Ilx1MDAwMCI="|t`)
	})

	t.Run("each store has its own search path", func(t *testing.T) {
		server.SQL(`CREATE SCHEMA a AUTHORIZATION berth; CREATE SCHEMA b AUTHORIZATION berth`)
		pool := newPool(t)
		for _, schema := range []string{"a", "b"} {
			s := must(pool.StateStore(t.Context(), specOf(server.URL()+"&search_path="+schema, "v2", nil)))(t)
			check(t, s.Apply(t.Context(), put("key", schema)))
		}
		want(t, "values", server.SQL(`SELECT encode(a.state.value || b.state.value, 'escape') FROM a.state, b.state`), "ab")
	})

	t.Run("a writer that takes no locks cannot be overwritten unseen", func(t *testing.T) {
		s := must(open(server.URL(), "v2", components.Options{"tablePrefix": "new_", "cleanupInterval": "100ms"}))(t)
		opened := gate(t, server, "public.new_state", "NEW.value = 'slow'")
		slow := begin(func() error {
			return s.Apply(t.Context(), []components.StateOp{{Key: "k", Value: []byte("slow"), FirstWrite: true}})
		})
		awaitWaiting(t, server, 1)
		server.SQL(`INSERT INTO public.new_state (key, value) VALUES ('k', 'dapr')`)
		opened()
		want(t, "the first write", <-slow, components.ErrConflict)

		check(t, s.Apply(t.Context(), []components.StateOp{{Key: "k", TTL: time.Millisecond}}))
		testenv.Eventually(t, "the expired row is deleted", func() bool { return server.SQL(`SELECT count(*) FROM public.new_state`) == "0" })
	})

	t.Run("what is in the way is named", func(t *testing.T) {
		server.SQL(`CREATE ROLE guest LOGIN PASSWORD 'hunter2'; CREATE SCHEMA lent AUTHORIZATION guest`)
		guest := "postgres://guest:hunter2@" + server.Addr + "/berth"
		for problem, attempt := range map[string]components.Spec{
			"role guest must own schema berth":  specOf(guest, "", nil),
			"have CREATE on the database":       specOf(guest, "", components.Options{"berthSchema": "other"}),
			"SELECT, INSERT, UPDATE and DELETE": specOf(guest, "", components.Options{"berthSchema": "lent"}),
			"password authentication failed":    specOf(guest, "", components.Options{"user": "berth"}),
			"check the component's version":     specOf(server.URL(), "v2", nil),
			"no v3":                             specOf(server.URL(), "v3", nil),
			"table x; DROP TABLE state":         specOf(server.URL(), "v1", components.Options{"tableName": "x; DROP TABLE state"}),
		} {
			_, err := newPool(t).StateStore(t.Context(), attempt)
			if wantError(t, err, problem); strings.Contains(err.Error(), "hunter2") {
				t.Errorf("the password is in %q", err)
			}
		}
		server.SQL(`UPDATE berth.meta SET format = 99`)
		_, err := open(server.URL(), "", nil)
		wantError(t, err, "a newer Berth wrote schema berth in format 99")
	})
}
