package schedule

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// span is a length of time. Months and days follow the calendar.
type span struct {
	months, days int
	clock        time.Duration
}

var (
	errNotSpan   = errors.New(`it is not a duration such as "2h45m" or "PT2H45M"`)
	errNotMoment = errors.New(`it is neither a time such as "2030-01-02T15:04:05+01:00" nor a duration such as "2h45m" or "PT2H45M"`)

	isoDuration = regexp.MustCompile(`^P(?:(\d{1,4})Y)?(?:(\d{1,5})M)?(?:(\d{1,5})W)?(?:(\d{1,6})D)?(?:T(\d+H)?(\d+M)?(\d+(?:[.,]\d+)?S)?)?$`)
)

// parseSpan reads a Go or an ISO 8601 duration.
func parseSpan(text string) (span, error) {
	if d, err := time.ParseDuration(text); err == nil {
		return span{clock: d}, nil
	}
	parts := isoDuration.FindStringSubmatch(text)
	if parts == nil || strings.Join(parts[1:], "") == "" {
		return span{}, errNotSpan
	}
	number := func(i int) int {
		n, _ := strconv.Atoi(parts[i]) // absent is zero
		return n
	}
	clock, err := time.ParseDuration("0s" + strings.ToLower(strings.Replace(strings.Join(parts[5:], ""), ",", ".", 1)))
	if err != nil {
		return span{}, errNotSpan
	}
	return span{months: 12*number(1) + number(2), days: 7*number(3) + number(4), clock: clock}, nil
}

func (s span) calendar() bool { return s.months != 0 || s.days != 0 }

func (s span) first(now time.Time) time.Time {
	if s.calendar() {
		now = now.AddDate(0, s.months, s.days)
	}
	return now.Add(s.clock)
}

// after keeps to the beat of the earlier firing, so that lateness does not add up.
func (s span) after(earlier, t time.Time) time.Time {
	next := earlier.In(t.Location())
	for !next.After(t) {
		if s.calendar() {
			next = s.first(next)
		} else {
			next = next.Add(t.Sub(next).Truncate(s.clock)).Add(s.clock)
		}
	}
	if s.calendar() {
		return next
	}
	return next.In(earlier.Location())
}

func parseInterval(text string) (span, error) {
	s, err := parseSpan(text)
	switch {
	case err != nil || s.calendar():
	case s.clock <= 0:
		err = errors.New("an interval must be more than zero")
	case s.clock < time.Millisecond:
		err = errors.New("an interval must be at least 1ms")
	}
	return s, err
}

// Period turns a reminder's or timer's period, such as "10s" or "R5/PT10S", into
// a schedule and a number of repeats. A period of nothing, or of zero, fires once.
func Period(text string) (schedule string, repeats int, err error) {
	length := strings.TrimPrefix(strings.TrimSpace(text), "@every ")
	if counted, ok := strings.CutPrefix(length, "R"); ok {
		var count string
		if count, length, _ = strings.Cut(counted, "/"); count != "" {
			if repeats, err = strconv.Atoi(count); err != nil || repeats < 1 {
				return "", 0, fmt.Errorf("period %q: the number of repeats must be at least 1", text)
			}
		}
	} else if length == "" {
		return "", 0, nil
	}
	s, err := parseInterval(length)
	switch {
	case s == span{} && !errors.Is(err, errNotSpan):
		return "", 0, nil
	case err != nil:
		return "", 0, fmt.Errorf("period %q: %w", text, err)
	case !s.calendar():
		length = s.clock.String()
	}
	return "@every " + length, repeats, nil
}

// parseMoment reads a time, or a duration that counts from the given one.
func parseMoment(text string, from time.Time) (time.Time, error) {
	if text = strings.TrimSpace(text); looksLikeTime(text) {
		return parseTime(text, from.Location())
	}
	s, err := parseSpan(text)
	if err != nil {
		return time.Time{}, errNotMoment
	}
	return s.first(from), nil
}

func looksLikeTime(text string) bool { return len(text) >= len(time.DateOnly) && text[4] == '-' }

// parseTime reads RFC 3339, or the same without an offset, which is then the zone's.
func parseTime(text string, zone *time.Location) (time.Time, error) {
	at, err := time.ParseInLocation("2006-01-02T15:04:05", strings.ToUpper(text), zone)
	if strings.ContainsAny(text[len(time.DateOnly):], "Zz+-") {
		at, err = time.Parse(time.RFC3339, strings.ToUpper(text))
	}
	if failure, ok := errors.AsType[*time.ParseError](err); ok && strings.Contains(failure.Message, "out of range") {
		return time.Time{}, fmt.Errorf("that date never comes%s", failure.Message)
	}
	if _, offset := at.Zone(); err != nil || at.Year() < 1970 || max(offset, -offset) >= 24*3600 {
		return time.Time{}, errNotMoment
	}
	return at, nil
}
