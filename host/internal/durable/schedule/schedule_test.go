package schedule

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"
	"time"
)

// now is a Wednesday, on a host two hours east of Greenwich.
var now = time.Date(2031, 1, 15, 10, 0, 0, 0, time.FixedZone("", 2*3600))

// firings returns up to limit firings, storing the plan between them as the scheduler does.
func firings(t *testing.T, timing Timing, from time.Time, limit int) []time.Time {
	t.Helper()
	plan, err := timing.Start(from)
	if err != nil {
		t.Fatal(err)
	}
	var times []time.Time
	for more := !plan.Expired(); more && len(times) < limit; plan, more = plan.Fire(from) {
		stored, err := json.Marshal(plan)
		if err != nil || json.Unmarshal(stored, &plan) != nil {
			t.Fatalf("%+v cannot be stored: %v", plan, err)
		}
		times = append(times, plan.Next)
	}
	return times
}

func spell(times []time.Time) string {
	var spelled []string
	for _, at := range times {
		spelled = append(spelled, at.Format(time.RFC3339Nano))
	}
	return strings.ReplaceAll(strings.Join(spelled, " "), "2031-", "")
}

func TestFirings(t *testing.T) {
	for timing, want := range map[Timing]string{
		{Schedule: "0 30 9 * jan-FEB Mon"}:                           "01-20T09:30:00+02:00 01-27T09:30:00+02:00 02-03T09:30:00+02:00",
		{Schedule: "2h45m"}:                                          "01-15T12:45:00+02:00 01-15T15:30:00+02:00 01-15T18:15:00+02:00",
		{Schedule: " @every  250ms ", Repeats: 2}:                    "01-15T10:00:00.25+02:00 01-15T10:00:00.5+02:00",
		{Schedule: "@hourly", Repeats: 1}:                            "01-15T11:00:00+02:00",
		{Schedule: "@daily", Repeats: 1}:                             "01-16T00:00:00+02:00",
		{Schedule: "@midnight", Repeats: 1}:                          "01-16T00:00:00+02:00",
		{Schedule: "@weekly", Repeats: 1}:                            "01-19T00:00:00+02:00",
		{Schedule: "@monthly", Repeats: 1}:                           "02-01T00:00:00+02:00",
		{Schedule: "@yearly", Repeats: 1}:                            "2032-01-01T00:00:00+02:00",
		{Schedule: "CRON_TZ=Asia/Tokyo @annually", Repeats: 1}:       "2032-01-01T00:00:00+09:00",
		{Schedule: "2031-06-01T08:00:00-05:00"}:                      "06-01T08:00:00-05:00",
		{Schedule: "2031-06-01T08:00:00"}:                            "06-01T08:00:00+02:00",
		{Schedule: "CRON_TZ=Asia/Tokyo 2031-06-01T08:00:00"}:         "06-01T08:00:00+09:00",
		{DueTime: "P1M2DT3H0.5S"}:                                    "02-17T13:00:00.5+02:00",
		{DueTime: "0s"}:                                              "01-15T10:00:00+02:00",
		{DueTime: "2031-02-01T00:00:00Z", Schedule: "1h", TTL: "1h"}: "02-01T00:00:00Z 02-01T01:00:00Z",
		{Schedule: "1h", TTL: "PT90M"}:                               "01-15T11:00:00+02:00",
		{Schedule: "1h", TTL: "1m"}:                                  "",
		{Schedule: "@every P1M"}:                                     "02-15T10:00:00+02:00 03-15T10:00:00+02:00 04-15T10:00:00+02:00",
	} {
		if got := spell(firings(t, timing, now, 3)); got != want {
			t.Errorf("%+v: got %s, want %s", timing, got, want)
		}
	}
}

func TestDailyRunFiresOnceOnEveryDayOfEveryZone(t *testing.T) {
	for _, zone := range []string{"Europe/Lisbon", "America/New_York", "America/Santiago", "Australia/Lord_Howe", "Africa/Casablanca"} {
		for _, clock := range []string{"0 30 1", "0 15 2", "0 0 0", "0 30 23"} {
			from := time.Date(2039, 6, 1, 0, 0, 0, 0, time.UTC)
			times := firings(t, Timing{Schedule: "CRON_TZ=" + zone + " " + clock + " * * *"}, from, 800)
			for i := 1; i < len(times); i++ {
				if gap := times[i].Sub(times[i-1]); gap < 23*time.Hour || gap > 25*time.Hour {
					t.Fatalf("%s %s: %v is followed by %v", zone, clock, times[i-1], times[i])
				}
			}
		}
	}
}

func TestClockChanges(t *testing.T) {
	spring, autumn := time.Date(2031, 3, 30, 0, 0, 0, 0, time.UTC), time.Date(2031, 10, 26, 0, 0, 0, 0, time.UTC)
	for _, c := range []struct {
		fields string
		from   time.Time
		want   string
	}{
		{"0 30 1 * * *", spring, "03-30T02:00:00+01:00 03-31T01:30:00+01:00"},
		{"0 30 1 * * *", autumn, "10-26T01:30:00+01:00 10-27T01:30:00Z"},
		{"0 30 * * * *", spring, "03-30T00:30:00Z 03-30T02:30:00+01:00"},
		{"0 30 * * * *", autumn, "10-26T01:30:00+01:00 10-26T01:30:00Z"},
		{"0 0 0 29 2 *", time.Date(2096, 3, 1, 0, 0, 0, 0, time.UTC), "2104-02-29T00:00:00Z 2108-02-29T00:00:00Z"},
	} {
		if got := spell(firings(t, Timing{Schedule: "CRON_TZ=Europe/Lisbon " + c.fields}, c.from, 2)); got != c.want {
			t.Errorf("%s from %v: got %s, want %s", c.fields, c.from, got, c.want)
		}
	}
}

func TestSkippedFiringsKeepTheBeatAndTheRepeats(t *testing.T) {
	plan, _ := Timing{Schedule: "1m", Repeats: 2}.Start(now)
	plan, more := plan.Fire(now.Add(500*time.Minute + time.Second))
	if !more || !plan.Next.Equal(now.Add(501*time.Minute)) {
		t.Fatalf("got %v, %v", plan.Next, more)
	}
}

func TestRefusals(t *testing.T) {
	for timing, want := range map[Timing]string{
		{Schedule: "*/5 * * * *"}:                   `five fields, and cron here has six, seconds first; try "0 */5 * * * *"`,
		{Schedule: "0 0 0 30 2 *"}:                  "never comes",
		{Schedule: "2031-02-30T00:00:00Z"}:          "never comes",
		{Schedule: "@every 0s"}:                     "more than zero",
		{Schedule: "-5m"}:                           "more than zero",
		{Schedule: "1ns"}:                           "at least 1ms",
		{Schedule: "@fortnightly"}:                  "unrecognized descriptor",
		{Schedule: "61 * * * * *"}:                  "above maximum",
		{Schedule: ", * * * * *"}:                   "is empty",
		{Schedule: "CRON_TZ=Mars/Olympus @daily"}:   "not a time zone",
		{Schedule: "CRON_TZ=UTC"}:                   "is empty",
		{DueTime: "tomorrow"}:                       "neither a time",
		{DueTime: "R5/PT1S"}:                        "neither a time",
		{DueTime: "P9999Y"}:                         "year 9999",
		{DueTime: "1s", Repeats: 2}:                 "needs a schedule",
		{Schedule: "1s", TTL: "P"}:                  `ttl "P"`,
		{}:                                          "is required",
		{Schedule: strings.Repeat("1s", maxText+1)}: "limited",
	} {
		if _, err := timing.Start(now); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v: got %v, want %q", timing, err, want)
		}
	}
}

func TestPeriod(t *testing.T) {
	for text, want := range map[string]Timing{
		"": {}, "0s": {}, "0h0m0s0ms": {},
		"90s":       {Schedule: "@every 1m30s"},
		"@every 1h": {Schedule: "@every 1h0m0s"},
		"R5/PT10S":  {Schedule: "@every 10s", Repeats: 5},
		"R/P1W":     {Schedule: "@every P1W"},
	} {
		if schedule, repeats, err := Period(text); err != nil || (Timing{Schedule: schedule, Repeats: repeats}) != want {
			t.Errorf("%q: got %q, %d, %v", text, schedule, repeats, err)
		}
	}
	for _, text := range []string{"R0/PT1S", "R5", "-1s", "often"} {
		if _, _, err := Period(text); err == nil {
			t.Errorf("%q was accepted", text)
		}
	}
}

func FuzzTiming(f *testing.F) {
	f.Add("CRON_TZ=Europe/Lisbon 0 30 1 * JAN-DEC ?", "", "P1Y")
	f.Add("@every 1h", "2031-06-01T08:00:00-05:00", "R2/PT1S")
	f.Fuzz(func(t *testing.T, schedule, dueTime, ttl string) {
		timing := Timing{Schedule: schedule, DueTime: dueTime, TTL: ttl}
		if every, _, err := Period(schedule); err == nil && every != "" {
			timing.Schedule = every
		}
		if _, err := timing.Start(now); err != nil {
			return
		}
		times := firings(t, timing, now, 3)
		if !slices.IsSortedFunc(times, time.Time.Compare) || len(slices.CompactFunc(times, time.Time.Equal)) < len(times) {
			t.Fatalf("%+v does not move forward: %v", timing, times)
		}
	})
}
