package schedule

import (
	"errors"
	"fmt"
	"strings"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/robfig/cron/v3"
)

var cronParser = cron.NewParser(cron.Second | cron.Minute | cron.Hour | cron.Dom | cron.Month | cron.Dow | cron.Descriptor)

// zones spares each firing a read of its zone file.
var zones, _ = lru.New[string, *time.Location](1024)

func loadZone(name string) (*time.Location, error) {
	if zone, ok := zones.Get(name); ok {
		return zone, nil
	}
	zone, err := time.LoadLocation(name)
	if err != nil || name == "" {
		return nil, fmt.Errorf(`%q is not a time zone such as "Europe/Lisbon"`, name)
	}
	zones.Add(name, zone)
	return zone, nil
}

// cronRule adds cron's traditional handling of clock changes to the library's
// matching, which would skip or double a daily run. A schedule that names its
// hours fires once for a time that occurs twice, and at the change for a time
// that is skipped. One that runs in every hour just follows real time.
type cronRule struct {
	spec       *cron.SpecSchedule
	namesHours bool
}

func parseCron(fields []string) (rule, error) {
	const everyHour = 1<<24 - 1
	if len(fields) == 5 {
		return nil, fmt.Errorf("it has five fields, and cron here has six, seconds first; try %q", "0 "+strings.Join(fields, " "))
	}
	if strings.Contains(fields[0], "=") {
		return nil, errors.New("it may start with one CRON_TZ=, in capitals")
	}
	parsed, err := cronParser.Parse(strings.Join(fields, " "))
	if err != nil {
		return nil, err
	}
	spec := parsed.(*cron.SpecSchedule) // only @every is of another type
	if min(spec.Second, spec.Minute, spec.Hour, spec.Dom, spec.Month, spec.Dow) == 0 {
		return nil, errors.New("one of its fields is empty")
	}
	return cronRule{spec, spec.Hour&everyHour != everyHour}, nil
}

func (c cronRule) first(now time.Time) time.Time { return c.after(now, now) }

// after looks in one stretch between clock changes at a time.
func (c cronRule) after(_, t time.Time) time.Time {
	zone := t.Location()
	for stretch := t; ; {
		start, end := stretch.ZoneBounds()
		if !end.IsZero() && !end.After(stretch) {
			end = stretch.Add(24 * time.Hour) // ZoneBounds ends a leap year a day early
		}
		offset := offsetOf(stretch)
		if repeated := offsetOf(start.Add(-1)) - offset; c.namesHours && !start.IsZero() && t.Before(start.Add(repeated)) && repeated > 0 {
			t = start.Add(repeated - 1)
		}
		next := c.match(t, offset)
		switch {
		case next.IsZero():
			return next
		case end.IsZero() || next.Before(end):
			return next.In(zone)
		case c.namesHours && next.Before(end.Add(offsetOf(end)-offset)):
			return end
		}
		stretch, t = end, end.Add(-1)
	}
}

// match returns the next match on a clock that never changes.
func (c cronRule) match(t time.Time, offset time.Duration) time.Time {
	t = t.In(time.FixedZone("", int(offset.Seconds())))
	next := c.spec.Next(t)
	if next.IsZero() { // the library looks five years ahead, and leap days can be eight apart
		next = c.spec.Next(t.AddDate(4, 0, 0))
	}
	return next
}

func offsetOf(t time.Time) time.Duration {
	_, seconds := t.Zone()
	return time.Duration(seconds) * time.Second
}
