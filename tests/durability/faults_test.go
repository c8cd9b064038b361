package durability

import (
	"cmp"
	"flag"
	"fmt"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

var kills = flag.Int("kills", 3, "how often the host is killed under load")

// tally counts the calls of one kind: those that were acknowledged, and those that a kill left in doubt.
type tally struct{ acknowledged, inDoubt atomic.Int64 }

// until repeats a call until one fails.
func (c *tally) until(status int, call func() harness.Reply) {
	for range 1_000_000 {
		if call().Status != status {
			c.inDoubt.Add(1)
			return
		}
		c.acknowledged.Add(1)
	}
}

func (c *tally) check(t *testing.T, what string, counted int64) {
	t.Logf("%s: %d counted, %d acknowledged, %d in doubt", what, counted, c.acknowledged.Load(), c.inDoubt.Load())
	if counted < c.acknowledged.Load() || counted > c.acknowledged.Load()+c.inDoubt.Load() {
		t.Errorf("%s were lost or doubled", what)
	}
}

func TestAcknowledgedWorkSurvivesKill(t *testing.T) { harness.OnEachBackend(t, killUnderLoad) }

func killUnderLoad(t *testing.T, flags ...string) {
	h := harness.Serve(t, append(flags, "--app-id", "counter")...)
	h.Deploy(harness.CounterGuest)
	random := rand.New(rand.NewPCG(1, 2))
	var events, calls, saves tally
	for range *kills {
		api := h.API
		var load sync.WaitGroup
		for range 3 {
			load.Go(func() { events.until(204, func() harness.Reply { return api.Post(harness.PublishPath+"ticks", "{}") }) })
			load.Go(func() { calls.until(200, func() harness.Reply { return api.Invoke("counter", "incr/calls", "") }) })
		}
		load.Go(func() {
			saves.until(204, func() harness.Reply {
				return api.Post(harness.StatePath, fmt.Sprintf(`[{"key":"a","value":%d},{"key":"b","value":%[1]d}]`, saves.acknowledged.Load()+1))
			})
		})
		goal := calls.acknowledged.Load() + 1 + random.Int64N(100)
		testenv.Eventually(t, "there is load", func() bool { return calls.acknowledged.Load() >= goal })
		h.Kill()
		load.Wait()
		h.Restart()

		a, b := h.Get(harness.StatePath+"/a").Body, h.Get(harness.StatePath+"/b").Body
		if last := saves.acknowledged.Load(); a != b || last > 0 && a != fmt.Sprint(last) && a != fmt.Sprint(last+1) {
			t.Fatalf("save %d was acknowledged, and its keys hold %q and %q", last, a, b)
		}
	}
	ticks := func() int64 { return harness.Decode[int64](t, cmp.Or(h.Get(harness.StatePath+"/ticks").Body, "0")) }
	// Many kills leave a backlog of minutes, so it is only standing still that fails.
	for last := ticks(); last < events.acknowledged.Load(); last = ticks() {
		goal := min(last+1000, events.acknowledged.Load())
		testenv.Eventually(t, fmt.Sprint(goal, " events are counted"), func() bool { return ticks() >= goal })
	}
	harness.AwaitNoLag(t, h)
	events.check(t, "events", ticks())
	calls.check(t, "calls", harness.Decode[int64](t, h.Get(harness.StatePath+"/calls").Body))
}

// snapshot returns the content of each file under a folder.
func snapshot(t *testing.T, dir string) map[string]string {
	files := map[string]string{}
	err := fs.WalkDir(os.DirFS(dir), ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.Type().IsRegular() {
			return err
		}
		content, err := os.ReadFile(filepath.Join(dir, name))
		files[name] = string(content)
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return files
}

func TestADamagedCompileCacheIsRebuilt(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	h := harness.Serve(t, "--data-dir", dir)
	h.CLI("deploy", harness.HandMade{Version: "1", CallImport: "call", Code: harness.I64(0)}.File(t), "--data-dir", dir)
	for _, damage := range []func(string) string{
		func(code string) string { return code[:len(code)/2] },
		func(code string) string { return code[:len(code)/2] + "damage" + code[len(code)/2+6:] },
	} {
		h.Stop()
		cached := snapshot(t, filepath.Join(dir, "cache"))
		if len(cached) == 0 {
			t.Fatal("nothing was cached")
		}
		for name, code := range cached {
			if len(code) > 12 {
				harness.WriteFile(t, filepath.Join(dir, "cache", name), damage(code))
			}
		}
		h.Restart()
		h.Invoke("guest", "x", "").Want(200)
	}
}

func TestADataDirectoryFromANewerFormatIsRefusedUntouched(t *testing.T) {
	t.Parallel()
	h := harness.Serve(t)
	h.Post(harness.StatePath, `[{"key":"k","value":1}]`).Want(204)
	h.Stop()
	stamp := filepath.Join("store", "BERTH_FORMAT")
	harness.WriteFile(t, filepath.Join(h.DataDir, stamp), strings.Replace(snapshot(t, h.DataDir)[stamp], "1", "999", 1))

	before := snapshot(t, h.DataDir)
	output, err := h.TryCLI("serve", "--dapr-http-port", "0", "--dapr-grpc-port", "0", "--metrics-port", "0", "--admin-port", "0")
	if err == nil || !maps.Equal(before, snapshot(t, h.DataDir)) {
		t.Errorf("the directory was opened or changed: %s", output)
	}
	harness.Contains(t, output, "999", "newer")
}
