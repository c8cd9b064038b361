package simulation

import (
	"context"
	"flag"
	"strings"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/berth/berth/components"
	"github.com/berth/berth/internal/postgres"
	"github.com/berth/berth/internal/testenv"
)

var postgresSchedules = flag.Uint64("postgres-schedules", 6, "how many seeds to run on a real PostgreSQL")

// The fake clock stands still while a statement is on its way, and each statement brings the server its time.
// Where the embedded store would lose power, the host here loses its connections.
func TestSchedulesOnPostgres(t *testing.T) { runSchedules(t, *postgresSchedules, testenv.Postgres(t)) }

func (w *world) connect(name string, disk *vfs.MemFS) *server {
	ctx, schema := context.Background(), name+"_"+strings.ToLower(w.dir[1:13])
	pool := postgres.NewPool(w.logger)
	pool.NoListen = true // waiting on a socket would stop the clock
	pool.Tune = func(config *pgxpool.Config) {
		config.PrepareConn = func(ctx context.Context, conn *pgx.Conn) (bool, error) {
			return true, conn.PgConn().Exec(ctx, "SET fake.now = '"+time.Now().Format(time.RFC3339Nano)+"'").Close()
		}
	}
	site, err := pool.Site(ctx, w.postgres.URL()+"&berthSchema="+schema, 5*time.Second)
	w.must(err)
	w.postgres.SQL("CREATE OR REPLACE FUNCTION " + schema + `.now() RETURNS timestamptz LANGUAGE sql AS $$SELECT current_setting('fake.now')::timestamptz$$`)
	s := &server{Backend: site.Shared(), Closer: pool, disk: disk}
	s.store, err = site.StateStore(ctx, components.Spec{Name: "store"})
	w.must(err)
	s.broker, err = site.Broker(ctx, components.Spec{Name: "broker"})
	w.must(err)
	return s
}
