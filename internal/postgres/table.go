package postgres

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"math/rand/v2"
	"strconv"
	"strings"
	"text/template"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/berth/berth/components"
)

const keysAtOnce = 256

// layout is how a table holds state, as the pieces of SQL that sql/table.sql needs. The row is t, and a write is op.
type layout struct {
	// Name is qualified, with its schema always in quotes, so that it is never taken for the one that "berth." stands for.
	Name string
	// Shared is set for one of Dapr's tables, whose keys are text, and which a daprd may write too.
	Shared               bool
	Value, ETag, Expires string
	// Columns get the values Inserted, which may use what Parsed joins. Updated sets them on a row that is there.
	Columns, Inserted, Parsed, Updated string

	// readETag returns an ETag as the table writes it.
	readETag func(string) (string, error)
	// newETag is nil if only the server can choose one.
	newETag func() string
}

func ownLayout(schema string) layout {
	return layout{
		Name: `"` + schema + `".stores`, Value: "t.value", ETag: "t.etag::text", Expires: "expires", readETag: numberOf(63),
		// Far above all that the sequence will give, and within what JavaScript can count.
		newETag: func() string { return strconv.FormatInt(1<<52+rand.Int64N(1<<52), 10) },
		Columns: "value, etag", Inserted: "coalesce(op.value, ''), coalesce(op.etag::bigint, nextval('berth.numbers'))", Updated: "value = excluded.value, etag = excluded.etag",
	}
}

// daprV1 keeps a JSON document as jsonb, and any other value as a string of base64.
func daprV1(name string) layout {
	return layout{
		Name: name, Shared: true, ETag: "t.xmin::text", Expires: "expiredate", readETag: numberOf(32),
		Value:    `CASE WHEN t.isbinary THEN decode(t.value #>> '{}', 'base64') ELSE convert_to(t.value::text, 'UTF8') END`,
		Columns:  "value, isbinary",
		Parsed:   "LEFT JOIN LATERAL (SELECT berth.json_of(op.value) AS doc WHERE op.document OFFSET 0) parsed ON true",
		Inserted: `coalesce(doc, to_jsonb(replace(encode(coalesce(op.value, ''), 'base64'), chr(10), ''))), doc IS NULL`,
		Updated:  "value = excluded.value, isbinary = excluded.isbinary, updatedate = at",
	}
}

func daprV2(name string) layout {
	return layout{
		Name: name, Shared: true, Value: "t.value", ETag: "t.etag::text", Expires: "expires_at", newETag: uuid.NewString,
		Columns: "value, etag", Inserted: "coalesce(op.value, ''), coalesce(op.etag::uuid, gen_random_uuid())", Updated: "value = excluded.value, etag = excluded.etag, updated_at = at",
		readETag: func(etag string) (string, error) {
			id, err := uuid.Parse(etag)
			if err != nil {
				return "", components.ErrConflict // as in Dapr
			}
			return id.String(), nil
		},
	}
}

func numberOf(bits int) func(string) (string, error) {
	return func(etag string) (string, error) {
		n, err := strconv.ParseUint(etag, 10, bits)
		if err != nil {
			return "", components.ErrInvalidETag
		}
		return strconv.FormatUint(n, 10), nil
	}
}

// Key turns an expression of type bytea into one that compares with the table's keys.
func (l layout) Key(bytes string) string {
	if l.Shared {
		return "convert_from(" + bytes + ", 'UTF8')"
	}
	return bytes
}

// KeyBytes is the row's key as bytea.
func (l layout) KeyBytes() string {
	if l.Shared {
		return "convert_to(t.key, 'UTF8')"
	}
	return "t.key"
}

// Ordered is the row's key, sorting by its bytes.
func (l layout) Ordered() string {
	if l.Shared {
		return `t.key COLLATE "C"`
	}
	return "t.key"
}

// table is a table of state, with the functions that work on it.
type table struct {
	layout
	// Suffix ends the names of its functions.
	Suffix    string
	functions string

	db   *backend
	gets *queue[string, components.Item]
}

// entry is the type of that name in sql/1-reads.sql.
type entry struct {
	Key, Value []byte
	ETag       *string
	Expires    *time.Time
}

func (e entry) item() components.Item {
	return components.Item{Found: true, Value: e.Value, ETag: *e.ETag, Expires: timeOf(e.Expires)}
}

// timeOf returns the zero time for a null.
func timeOf(t *time.Time) time.Time { return *cmp.Or(t, new(time.Time)) }

func (b *backend) newTable(l layout) *table {
	t := &table{layout: l, db: b}
	t.gets = newQueue(b, takeUpTo[string, components.Item](keysAtOnce), t.fetch)
	digest := sha256.Sum256([]byte(t.render()))
	t.Suffix = hex.EncodeToString(digest[:8])
	t.functions = t.render()
	return t
}

func (t *table) render() string {
	var text strings.Builder
	// The template is the program's own, and every test runs it.
	_ = template.Must(template.New("").Parse(source("table"))).Execute(&text, t)
	return t.db.sql(text.String())
}

// onTable puts a table's name into a statement.
func onTable(text, name string) string { return strings.ReplaceAll(text, "{table}", name) }

// install makes the table's functions, unless they are there.
func (t *table) install(ctx context.Context, tx pgx.Tx) error {
	var installed bool
	err := tx.QueryRow(ctx, `SELECT EXISTS (SELECT FROM pg_proc p JOIN pg_namespace n ON n.oid = p.pronamespace WHERE n.nspname = $1 AND p.proname = $2)`,
		t.db.schema, "get_"+t.Suffix).Scan(&installed)
	if err == nil && !installed {
		_, err = tx.Exec(ctx, t.functions)
	}
	return err
}

func (t *table) fetch(ctx context.Context, tickets []*ticket[string, components.Item]) error {
	keys := make([][]byte, len(tickets))
	for i, asked := range tickets {
		keys[i] = []byte(asked.request)
	}
	entries, err := collect[entry](ctx, t.db, reading, `SELECT * FROM berth.get_`+t.Suffix+`($1)`, keys)
	// Each who asked for a key has a row, and so a value, of its own.
	found := make(map[string][]entry, len(entries))
	for _, e := range entries {
		found[string(e.Key)] = append(found[string(e.Key)], e)
	}
	for _, asked := range tickets {
		if copies := found[asked.request]; len(copies) > 0 {
			asked.answer, found[asked.request] = copies[0].item(), copies[1:]
		}
	}
	return err
}
