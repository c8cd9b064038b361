package telemetry

import (
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestARepeatedErrorIsLoggedAtABoundedRate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var out strings.Builder
		host := slog.New(Throttle(slog.NewTextHandler(&out, nil)))
		noisy := host.With(AppKey, "noisy")
		for i := range 1000 {
			noisy.Error("down", "attempt", i)
			noisy.Error("own words", GuestKey, "guest")
			noisy.Info("served")
		}
		host.With(AppKey, "quiet").Error("down")
		time.Sleep(repeatEvery)
		noisy.Error("down")
		for text, want := range map[string]int{
			"msg=down app_id=noisy": repeatBurst + 1, "suppressed=980": 1, "app_id=quiet": 1, "own words": 1000, "served": 1000,
		} {
			if got := strings.Count(out.String(), text); got != want {
				t.Errorf("%q is logged %d times, want %d", text, got, want)
			}
		}
	})
}
