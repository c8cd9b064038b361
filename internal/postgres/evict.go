package postgres

import (
	"context"
	"time"
)

// blockPatience is how long an app's connection may keep one of Berth's waiting. It has Berth's locks for milliseconds
// in a commit. For longer, its host has stalled, a trigger of its own is running, or it has taken an advisory lock that is not its own.
const blockPatience = time.Second

// forgivenEvictions is how many of an app's commits in a row may be cut off so, and their handlers simply run again.
const forgivenEvictions = 3

// watchForBlockers ends such connections while a statement is slow, until stop is called.
func (b *backend) watchForBlockers() (stop func()) {
	ctx, cancel := context.WithCancel(b.open)
	timer := time.AfterFunc(blockPatience, func() {
		for b.evict(); sleep(ctx, blockPatience/4); {
			b.evict()
		}
	})
	return func() { timer.Stop(); cancel() }
}

func (b *backend) evict() {
	if b.evicting.Swap(true) {
		return
	}
	defer b.evicting.Store(false)
	// If this fails, so will the statement that waits.
	evicted, _ := collect[struct{ Role string }](b.open, b, reading|urgent, `
		SELECT role FROM (SELECT DISTINCT app.pid, app.usename::text AS role FROM pg_stat_activity waiting
		  JOIN pg_stat_activity app ON app.pid = ANY (pg_blocking_pids(waiting.pid))
		  WHERE waiting.wait_event_type = 'Lock' AND waiting.datname = current_database() AND waiting.query_start < clock_timestamp() - $2 * interval '1 millisecond'
		    AND (waiting.usename = current_user OR waiting.wait_event = 'advisory' AND waiting.query LIKE '%commit_for_app($1%')
		    AND app.usename ~ $1 AND app.wait_event IS DISTINCT FROM 'SyncRep' AND pg_has_role(app.usesysid, 'MEMBER') OFFSET 0) blockers
		WHERE pg_terminate_backend(pid)`, "^"+b.schema+"_.*_[0-9a-f]{16}_[0-9a-f]{6}$", millis(blockPatience)*9/10)
	for _, app := range evicted {
		b.logger.Warn("an app's SQL kept Berth's own statements waiting, and was ended", "role", app.Role)
	}
}
