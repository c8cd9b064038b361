//go:build unix

package chaos

import (
	"strings"
	"testing"
	"time"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

// With a synchronous standby, a failover may lose nothing.
func TestPostgres(t *testing.T) {
	t.Parallel()
	r := &rig{t: t, primary: testenv.Postgres(t)}
	standby := r.primary.AddStandby()
	r.start(func(h *host) string {
		h.cable = harness.NewCable(t, standby.Addr) // which is the primary by the time that it is cut
		return r.primary.URL(h.cable.Addr, r.primary.Addr)
	})
	crash := fault{"PostgreSQL crashes", func(r *rig, _ *host) {
		r.primary.Stop()
		time.Sleep(lease)
		r.primary.Start()
	}}
	r.run([]fault{crash, {"PostgreSQL fails over", func(r *rig, _ *host) {
		r.primary.Stop()
		r.primary = standby
		standby.Promote()
	}}}, kill, pause, cut, crash, roll)
}

func (r *rig) settledInPostgres() bool {
	return r.primary.SQL(`SELECT
		(SELECT count(*) FROM berth.records WHERE due IS NOT NULL AND (name LIKE 'jobs/%' OR name LIKE 'reminders/%')),
		(SELECT count(*) FROM berth.claims), (SELECT count(*) FROM berth.groups),
		(SELECT count(*) FROM berth.messages JOIN berth.groups g USING (topic) WHERE messages.id > g.offered)`) == "0|0|1|0"
}

func (r *rig) stateInPostgres() func(key string) []byte {
	state := map[string][]byte{}
	for row := range strings.Lines(r.primary.SQL(`SELECT encode(key, 'escape') || ' ' || convert_from(value, 'UTF8') FROM berth.stores`)) {
		key, value, _ := strings.Cut(row, " ")
		state[key] = []byte(value)
	}
	return func(key string) []byte { return state[`statestore\000`+key] }
}
