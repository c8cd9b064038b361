package typescript

import (
	"testing"

	"github.com/berth/berth/tests/harness"
)

func TestAnUnrulyGuest(t *testing.T) {
	t.Parallel()
	h, module := harness.Serve(t), moduleIn(build(t, "unruly"))
	h.CLI("deploy", module, "--memory", "16Mi", "--concurrency", "1", "--deadline", "1m")
	// It starts from the first one's image, so its short deadline need not cover its top level.
	h.CLI("deploy", module, "--app-id", "hasty", "--deadline", "500ms")

	t.Run("a failure costs one call, and logs its line", func(t *testing.T) {
		for _, c := range []struct {
			app, how string
			status   int
			says     string
			hasLine  bool
		}{
			{"unruly", "throw", 500, "thrown on request", true},
			{"unruly", "host", 500, "can't contain", true},
			{"unruly", "rejection", 500, "unhandled rejection: Error: nobody catches this", true},
			{"unruly", "timer", 500, "SyntaxError", true},
			{"unruly", "memory", 500, "ERR_GUEST_MEMORY", true},
			{"unruly", "recursion", 500, "Maximum call stack size exceeded", true},
			{"unruly", "hang", 500, "nothing is left to settle", false},
			{"hasty", "loop", 504, "ERR_GUEST_TIMEOUT", true},
			{"hasty", "spin", 504, "ERR_GUEST_TIMEOUT", false},
			{"hasty", "clock", 504, "ERR_GUEST_TIMEOUT", true},
			{"hasty", "regexp", 504, "ERR_GUEST_TIMEOUT", true},
			{"hasty", "microtasks", 504, "ERR_GUEST_TIMEOUT", false},
			{"hasty", "sleep", 504, "ERR_GUEST_TIMEOUT", false},
		} {
			reply := h.Invoke(c.app, "fail/"+c.how, "").Want(c.status, c.says)
			if harness.Matches(`index\.ts`, reply.Body) {
				t.Errorf("the caller sees the app's stack: %s", reply.Body)
			}
			if c.hasLine {
				h.AwaitOutput(placeOf(t, "unruly", c.how))
			}
			h.Await("/v1.0/invoke/"+c.app+"/method/keys", "[]")
		}
		h.AwaitOutput("at spin (src/index.ts:") // the engine has no line for a loop that does nothing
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
