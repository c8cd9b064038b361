package simulation

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/block"
	"github.com/berth/berth/host/internal/wire/envelope"
)

// awaitRest returns what is still unfinished after far longer than any lease or back-off.
func (w *world) awaitRest(ctx context.Context) (stuck []string) {
	for deadline := time.Now().Add(5 * time.Minute); ; time.Sleep(time.Second) {
		if stuck = w.unfinished(ctx); len(stuck) == 0 {
			stuck = w.unfinished(ctx) // work may have moved between the places as they were read
		}
		if len(stuck) == 0 || time.Now().After(deadline) {
			return stuck
		}
	}
}

func (w *world) unfinished(ctx context.Context) (found []string) {
	for _, s := range w.servers {
		for _, table := range []string{"outbox/default/app", "jobs/default/app", "reminders/default/app/" + actorType + "/0"} {
			records, err := s.Records(ctx, table, "", "", 10)
			w.must(err)
			for _, record := range records {
				found = append(found, fmt.Sprintf("stuck in %s: %q %s", table, record.Key, record.Value))
			}
		}
	}
	for _, subscription := range subscriptions {
		groups, err := w.servers[w.broker].broker.(components.Inspector).Groups(ctx, subscription.Topic)
		if w.must(err); len(groups) != 1 || groups[0].Lag > 0 {
			found = append(found, fmt.Sprintf("stuck in topic %s: %+v", subscription.Topic, groups))
		}
	}
	return found
}

// audit is what the backends hold in the end.
type audit struct {
	*world
	ctx context.Context
	// dead counts the dead letters, and failed the kept runs, by work.
	dead, failed map[string]int
	sum          int
	problems     []string
}

func (a *audit) reportf(format string, args ...any) {
	a.problems = append(a.problems, fmt.Sprintf(format, args...))
}

func (a *audit) value(key string) string {
	item, err := a.servers[a.state].store.Get(a.ctx, "app||"+key)
	a.must(err)
	return string(item.Value)
}

func (a *audit) number(key string) int {
	number, _ := strconv.Atoi(a.value(key)) // 0 if it is not there
	return number
}

func (w *world) check(ctx context.Context, requests []request) []string {
	a := &audit{world: w, ctx: ctx, dead: map[string]int{}, failed: map[string]int{}}
	letters, err := w.servers[w.broker].broker.(components.Inspector).Read(ctx, deadTopic, "", 10_000)
	w.must(err)
	for _, letter := range letters {
		var event envelope.Event
		w.must(event.Parse(letter.Data))
		work, err := event.Payload()
		w.must(err)
		a.dead[string(work)]++
	}
	h := w.host.Load()
	runs, err := (&block.Sidecar{Set: h.Set, Caller: h.scope}).FailedRuns(ctx, "")
	w.must(err)
	for _, run := range runs {
		a.failed[run.Name]++
	}

	published := map[string][]string{}
	for _, r := range requests {
		if a.checkRequest(r); r.partition != "" && !does(r.work, poisoned) {
			published[r.partition] = append(published[r.partition], r.work)
		}
	}
	for partition, want := range published {
		if got := strings.Fields(a.value("log/" + partition)); !slices.Equal(got, want) {
			a.reportf("partition %s is incomplete or out of order: %v, want %v", partition, got, want)
		}
	}
	if total := a.number("total"); total != a.sum {
		a.reportf("the total is %d, and the effects add up to %d", total, a.sum)
	}
	return a.problems
}

func (a *audit) checkRequest(r request) {
	count := a.number("count/" + r.work)
	if does(r.work, poisoned) {
		if a.checkWork(r.work, 0); r.topic != "" && a.dead[r.work] == 0 {
			a.reportf("%s always fails, and has no dead letter", r.work)
		}
		count = a.failed[r.work]
		if r.kept && count != r.runs && (r.err == nil || count != 0) {
			a.reportf("%s always fails, and %d of its %d runs are kept", r.work, count, r.runs)
		}
		return
	}
	switch {
	case r.err == nil:
		a.checkWork(r.work, r.runs)
	case count == 0:
		a.checkWork(r.work, 0)
	case components.FateOf(r.err) == components.InDoubt:
		a.checkWork(r.work, r.runs)
	default:
		a.reportf("%s took effect, though it was not attempted or was refused: %v", r.work, r.err)
		a.checkWork(r.work, r.runs)
	}
}

// checkWork holds a piece of work, and all that follows from it, to taking effect so many times.
func (a *audit) checkWork(work string, want int) {
	count := a.number("count/" + work)
	if a.sum += count; count != want {
		a.reportf("%s took effect %d times, want %d", work, count, want)
	}
	if !does(work, poisoned) && a.dead[work]+a.failed[work] > 0 {
		a.reportf("%s is healthy, and was dead-lettered or given up on", work)
	}
	for _, child := range offspring(work) {
		a.checkWork(child, want)
	}
}
