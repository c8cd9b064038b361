package chaos

import (
	"fmt"
	"slices"
	"testing"
	"time"
)

// kind is a sort of operation. Each leaves its id in a list, which is its own or an actor's.
type kind string

const (
	write       kind = "write"        // a guest's handler
	event       kind = "event"        // handled by a guest
	job         kind = "job"          // run by a guest
	guestTurn   kind = "guest-turn"   // of a guest's actor
	guestRemind kind = "guest-remind" // a reminder of a guest's actor
	clerkTurn   kind = "clerk-turn"   // of an ordinary app's actor
	clerkRemind kind = "clerk-remind" // a reminder of an ordinary app's actor
)

var kinds = []kind{write, event, job, guestTurn, guestRemind, clerkTurn, clerkRemind}

// operation is one request, which is made once and never again.
type operation struct {
	kind       kind
	id, list   string
	began, end time.Time
	// acknowledged is false if there is no telling whether it took effect.
	acknowledged bool
	// place is where in its list a turn said that it had put its id.
	place int
}

// window is the time between a replica's last known copy and its master's death.
type window struct{ from, to time.Time }

type history struct {
	operations []operation
	atRisk     []window
}

// promised reports whether the operation must have taken effect.
func (h history) promised(op operation) bool {
	return op.acknowledged && !slices.ContainsFunc(h.atRisk, func(w window) bool { return op.end.After(w.from) && op.began.Before(w.to) })
}

// check compares the history with the lists as they are in the end.
func (h history) check(lists map[string][]string) (problems []string) {
	for _, op := range h.operations {
		list := lists[op.list]
		at := slices.Index(list, op.id)
		switch {
		case at < 0 && h.promised(op):
			problems = append(problems, fmt.Sprintf("%s was acknowledged at %s, and is lost", op.id, op.end.Format(time.StampMilli)))
		case at < 0:
		case op.kind != clerkRemind && slices.Contains(list[at+1:], op.id): // an ordinary app's is at least once
			problems = append(problems, op.id+" took effect twice")
		case (op.kind == guestTurn || op.kind == clerkTurn) && h.promised(op) && at != op.place:
			problems = append(problems, fmt.Sprintf("%s was entry %d of %s, and is now entry %d", op.id, op.place, op.list, at))
		}
	}
	return problems
}

func TestTheCheckerFindsEachFault(t *testing.T) {
	now := time.Now()
	turn := operation{kind: clerkTurn, id: "a", list: "log", began: now, end: now, acknowledged: true, place: 1}
	unsure := turn
	unsure.acknowledged = false
	for name, c := range map[string]struct {
		history
		log      []string
		problems int
	}{
		"sound":               {history{operations: []operation{turn}}, []string{"x", "a"}, 0},
		"lost":                {history{operations: []operation{turn}}, []string{"x"}, 1},
		"twice":               {history{operations: []operation{unsure}}, []string{"a", "a"}, 1},
		"moved":               {history{operations: []operation{turn}}, []string{"a"}, 1},
		"never acknowledged":  {history{operations: []operation{unsure}}, nil, 0},
		"lost in a failover":  {history{[]operation{turn}, []window{{now.Add(-time.Second), now.Add(time.Second)}}}, nil, 0},
		"lost before one too": {history{[]operation{turn}, []window{{now.Add(time.Second), now.Add(time.Minute)}}}, nil, 1},
	} {
		if got := c.check(map[string][]string{"log": c.log}); len(got) != c.problems {
			t.Errorf("%s: got %q", name, got)
		}
	}
}
