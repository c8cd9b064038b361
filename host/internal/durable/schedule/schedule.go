// Package schedule works out when jobs, reminders and timers fire.
package schedule

import (
	"errors"
	"fmt"
	"strings"
	"time"
	_ "time/tzdata" // CRON_TZ must work on a machine that has no zone files
)

const maxText = 256

// Timing says when something fires, in the words it was given in.
type Timing struct {
	Schedule string `json:"schedule,omitempty"`
	// DueTime is the first firing. Without it, that is the schedule's next.
	DueTime string `json:"dueTime,omitempty"`
	// TTL ends the firings. A duration counts from DueTime, if there is one.
	TTL string `json:"ttl,omitempty"`
	// Repeats is the number of firings, or 0 for no limit.
	Repeats int `json:"repeats,omitempty"`
}

// Plan is a [Timing] under way. It is stored as JSON.
type Plan struct {
	Timing
	// Next is the coming firing. Its zone is the one that the timing was given in.
	Next    time.Time `json:"next"`
	Expires time.Time `json:"expires,omitzero"`
	Fired   int       `json:"fired,omitempty"`
}

// Start checks a timing and fixes its relative times. Those that state no zone are in now's.
func (t Timing) Start(now time.Time) (Plan, error) {
	if max(len(t.Schedule), len(t.DueTime), len(t.TTL)) > maxText {
		return Plan{}, fmt.Errorf("schedule, dueTime and ttl are limited to %d bytes each", maxText)
	}
	if t.Repeats < 0 {
		return Plan{}, errors.New("repeats must be at least 1")
	}
	plan, from := Plan{Timing: t}, now
	switch {
	case t.Schedule != "":
		rule, zone, err := parseRule(t.Schedule, now.Location())
		if err != nil {
			return Plan{}, fmt.Errorf("schedule %q: %w", t.Schedule, err)
		}
		from = now.In(zone)
		if plan.Next = rule.first(from); plan.Next.IsZero() {
			return Plan{}, fmt.Errorf("schedule %q: that date never comes", t.Schedule)
		}
	case t.DueTime == "":
		return Plan{}, errors.New("a schedule or a dueTime is required")
	case t.Repeats > 1:
		return Plan{}, errors.New("repeats needs a schedule")
	}
	var err error
	if t.DueTime != "" {
		if from, err = parseMoment(t.DueTime, from); err != nil {
			return Plan{}, fmt.Errorf("dueTime %q: %w", t.DueTime, err)
		}
		plan.Next = from
	}
	if t.TTL != "" {
		if plan.Expires, err = parseMoment(t.TTL, from); err != nil {
			return Plan{}, fmt.Errorf("ttl %q: %w", t.TTL, err)
		}
	}
	if !representable(plan.Next) || !representable(plan.Expires) {
		return Plan{}, errors.New("a time is after the year 9999")
	}
	return plan, nil
}

func representable(t time.Time) bool { return t.Year() <= 9999 }

// Expired reports whether the TTL ends before the next firing.
func (p Plan) Expired() bool { return !p.Expires.IsZero() && p.Next.After(p.Expires) }

// Fire returns the plan once its next firing has been made, and whether it has another.
// The firings up to skipUntil are passed over, and do not count as repeats.
func (p Plan) Fire(skipUntil time.Time) (Plan, bool) {
	if p.Fired++; p.Repeats > 0 && p.Fired >= p.Repeats {
		return p, false
	}
	return p.Skip(skipUntil)
}

// Skip is [Plan.Fire] for a firing that was not made. The zone of until is
// the one for a schedule that states none.
func (p Plan) Skip(until time.Time) (Plan, bool) {
	rule, zone, err := parseRule(p.Schedule, until.Location())
	if err != nil {
		return p, false // Start checked it, so there is no schedule
	}
	if until.Before(p.Next) {
		until = p.Next
	}
	next := rule.after(p.Next, until.In(zone))
	if next.IsZero() || !representable(next) {
		return p, false
	}
	p.Next = next
	return p, !p.Expired()
}

// rule is a parsed schedule. Its methods return the zero time for "never".
type rule interface {
	first(now time.Time) time.Time
	// after returns the first firing later than t, given an earlier one.
	after(earlier, t time.Time) time.Time
}

func parseRule(text string, zone *time.Location) (rule, *time.Location, error) {
	fields := strings.Fields(text)
	if len(fields) > 0 {
		if key, name, _ := strings.Cut(fields[0], "="); key == "CRON_TZ" || key == "TZ" {
			var err error
			if zone, err = loadZone(name); err != nil {
				return nil, nil, err
			}
			fields = fields[1:]
		}
	}
	var parsed rule
	var err error
	switch {
	case len(fields) == 0:
		err = errors.New("it is empty")
	case fields[0] == "@every":
		parsed, err = parseInterval(strings.Join(fields[1:], " "))
	case len(fields) > 1 || fields[0][0] == '@':
		parsed, err = parseCron(fields)
	case looksLikeTime(fields[0]):
		var at time.Time
		at, err = parseTime(fields[0], zone)
		parsed = once(at)
	default:
		parsed, err = parseInterval(fields[0])
	}
	return parsed, zone, err
}

// once is a schedule of one time. If that has passed, it fires at once.
type once time.Time

func (o once) first(time.Time) time.Time { return time.Time(o) }

func (o once) after(_, t time.Time) time.Time {
	if time.Time(o).After(t) {
		return time.Time(o)
	}
	return time.Time{}
}
