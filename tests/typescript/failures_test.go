package typescript

import (
	"strings"
	"testing"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

func TestAnUnrulyGuest(t *testing.T) {
	t.Parallel()
	h, module := harness.Serve(t), moduleIn(build(t, "unruly"))
	h.CLI("deploy", module, "--memory", "16Mi", "--concurrency", "1", "--deadline", "1m")

	t.Run("a failure costs one call, and logs its line", func(t *testing.T) {
		for how, says := range map[string]string{
			"throw": "thrown on request", "host": "can't contain", "timer": "SyntaxError", "memory": "ERR_GUEST_MEMORY",
			"rejection": "unhandled rejection: Error: nobody catches this", "recursion": "Maximum call stack size exceeded",
		} {
			if reply := h.Invoke("unruly", "fail/"+how, "").Want(500, says); strings.Contains(reply.Body, "index.ts") {
				t.Errorf("the caller sees the app's stack: %s", reply.Body)
			}
			h.AwaitOutput(placeOf(t, "unruly", how))
			h.Invoke("unruly", "keys", "").WantBody("[]")
		}
		h.Invoke("unruly", "fail/hang", "").Want(500, "nothing is left to settle")
	})

	// On a busy machine a short deadline can pass anywhere, so each step is repeated until it has not.
	t.Run("a loop is stopped, and logs its function", func(t *testing.T) {
		testenv.Eventually(t, "the app is deployed", func() bool {
			_, err := h.TryCLI("deploy", module, "--app-id", "hasty", "--deadline", "200ms")
			return err == nil
		})
		for _, how := range []string{"loop", "spin", "clock", "executor", "regexp"} {
			testenv.Eventually(t, "the log names "+how, func() bool {
				h.Invoke("hasty", "fail/"+how, "").Want(504, "ERR_GUEST_TIMEOUT")
				return harness.Matches(`at `+how+`\d? \(src/index\.ts:`, h.Output())
			})
		}
		for _, how := range []string{"microtasks", "sleep"} {
			h.Invoke("hasty", "fail/"+how, "").Want(504, "ERR_GUEST_TIMEOUT")
		}
		h.Await("/v1.0/invoke/hasty/method/keys", "[]")
	})

	t.Run("work that is left pending never runs", func(t *testing.T) {
		for _, what := range []string{"timer", "interval", "sleeper", "promise", "await"} {
			h.Invoke("unruly", "leave/"+what, "").Want(200)
			h.Invoke("unruly", "open", "").Want(200)
			h.Invoke("unruly", "keys", "").WantBody("[]")
			h.Invoke("unruly", "fail/hang", "").Want(500) // for an instance whose gate is shut
		}
	})

	t.Run("an instance that leaves none is used again", func(t *testing.T) {
		for _, count := range []string{"1", "2", "3"} {
			h.Invoke("unruly", "count", "").WantBody(count)
			h.Invoke("unruly", "fail/throw", "").Want(500)
		}
	})

	t.Run("no two instances share a random sequence", func(t *testing.T) {
		seeded := moduleIn(build(t, "seeded"))
		h.CLI("deploy", module, "--fresh-instance")
		seen := map[string]bool{}
		for _, name := range []string{"one", "two"} {
			h.CLI("deploy", seeded, "--fresh-instance", "--var", "NAME="+name)
			for range 3 {
				drawn := harness.Decode[[]string](t, h.Invoke("seeded", "x", "").Want(200, name).Body)[:2]
				for _, number := range append(drawn, harness.Decode[[]string](t, h.Invoke("unruly", "random", "").Body)...) {
					if seen[number] {
						t.Errorf("two instances drew %s", number)
					}
					seen[number] = true
				}
			}
		}
	})
}
