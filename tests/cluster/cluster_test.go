package cluster

import (
	"fmt"
	"net/http"
	"os/exec"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

const ledgerGuest = "tests/guests/ledger"

func awaitApps(t *testing.T, h *harness.Host, text string, wanted bool) {
	t.Helper()
	testenv.Eventually(t, fmt.Sprintf("berth apps shows %s: %t", text, wanted), func() bool {
		return strings.Contains(h.CLI("apps", "--json"), text) == wanted
	})
}

// refusal returns what a command that must fail says.
func refusal(t *testing.T, args ...string) string {
	t.Helper()
	cmd := exec.Command(harness.Berth(t), args...)
	cmd.Env = harness.Env(t)
	p := harness.Start(t, cmd)
	if p.Wait() == 0 {
		t.Fatalf("berth %s succeeded", strings.Join(args, " "))
	}
	return p.Output()
}

func TestClusterSharesDeploymentsPoliciesAndData(t *testing.T) {
	t.Parallel()
	for name, url := range map[string]func(*testing.T) string{
		"single": func(t *testing.T) string { return "redis://" + testenv.Redis(t).Addr },
		"Redis Cluster": func(t *testing.T) string {
			return "redis://" + testenv.RedisCluster(t, 3)[0].Addr + "?redisType=cluster"
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := harness.NewCluster(t, url(t))
			a, b := c.Serve("--app-id", "counter"), c.Serve("--app-id", "counter")
			harness.Contains(t, a.Output(), "set appendonly yes")
			a.Deploy("guests/examples/counter")
			b.Invoke("counter", "incr/n", "").WantBody("1")
			policy := harness.Files(t, map[string]string{"all.rego": "package gatekeeper\n\nallow := true\n"})
			a.CLI("policy", "put", policy+"/all.rego")

			late := c.Serve("--app-id", "counter")
			late.Invoke("counter", "incr/n", "").WantBody("2")
			for i, h := range []*harness.Host{a, b, late} {
				awaitApps(t, h, `"counter"`, true)
				h.Post("/v1.0/publish/pubsub/ticks", "{}").Want(204)
				h.Post("/v1.0-alpha1/jobs/j"+strconv.Itoa(i), `{"dueTime":"0s"}`).Want(204)
				h.Post("/v1.0/actors/Counter/a/method/incr", "").WantBody(strconv.Itoa(i + 1))
				h.Post("/v1.0-alpha1/lock/lockstore", `{"resourceId":"n","lockOwner":"`+strconv.Itoa(i)+`","expiryInSeconds":600}`).
					Want(200, `"success":`+strconv.FormatBool(i == 0))
				testenv.Eventually(t, "the policy is in force", func() bool {
					const check = `{"principal":{"id":"u"},"resources":[{"resource":{"kind":"Book","id":"b"},"actions":["read"]}]}`
					return strings.Contains(h.Post("/v1.0/gatekeeper/check", check).Body, `"allowed":true`)
				})
			}
			b.Await("/v1.0/state/statestore/ticks", "3")
			b.Await("/v1.0/state/statestore/jobs", "3")
			if status := b.CLI("cluster", "status"); strings.Count(status, "serving") != 3 || !strings.Contains(status, "counter.default") {
				t.Errorf("the status is:\n%s", status)
			}

			b.Deploy(ledgerGuest, "--app-id", "counter")
			testenv.Eventually(t, "the new version runs", func() bool { return a.Invoke("counter", "note", "x").Status == 200 })
			late.CLI("apps", "remove", "counter")
			awaitApps(t, a, `"counter"`, false)
		})
	}
}

func TestClusterRefusals(t *testing.T) {
	t.Parallel()
	c := harness.NewRedisCluster(t)
	member := c.Serve()
	serve := func(args ...string) string {
		return refusal(t, append([]string{"serve", "--admin-port", "0", "--dapr-http-port", "0", "--dapr-grpc-port", "0", "--metrics-port", "0"}, args...)...)
	}
	harness.Contains(t, serve("--cluster", c.URL), "berth ca init --out DIR", "--ca-dir DIR")
	harness.Contains(t, serve("--cluster", c.URL, "--ca-dir", t.TempDir()), "has no issuer.pem")
	harness.Contains(t, serve("--cluster", c.URL, "--ca-dir", harness.Authority(t)), "another authority")
	harness.Contains(t, serve("--ca-dir", c.CADir), "without --cluster")
	harness.Contains(t, refusal(t, "ca", "init", "--out", c.CADir), "already holds")
	harness.Contains(t, refusal(t, "ca", "rotate", "switch", "--ca-dir", c.CADir), "berth ca rotate add")
	if status := member.CLI("cluster", "status"); strings.Count(status, "\n") != 2 {
		t.Errorf("a host that was refused is listed:\n%s", status)
	}
	alone := harness.Serve(t)
	harness.Contains(t, refusal(t, "cluster", "status", "--data-dir", alone.DataDir), "stands alone")
	harness.Contains(t, refusal(t, c.Args("run", "--app-id", "a", "--data-dir", alone.DataDir)...), "not in a cluster")
}

func TestAccessControlInCluster(t *testing.T) {
	t.Parallel()
	harness.CheckAccessControl(t, harness.NewRedisCluster(t).Sidecar)
}

func TestRunJoinsCluster(t *testing.T) {
	t.Parallel()
	c := harness.NewRedisCluster(t)
	cmd := exec.Command(harness.Berth(t), c.Args("run", "--data-dir", harness.DataDir(t), "--wasm", harness.Guest(t, "guests/examples/counter"))...)
	cmd.Env = harness.Env(t)
	run, caller := harness.Start(t, cmd), c.Sidecar("--app-id", "web")
	testenv.Eventually(t, "the app answers", func() bool { return caller.Invoke("counter", "echo", "1").Body == "1" })
	run.Stop()
}

// namedReplica answers /name with its name, and with 500 once it is broken.
type namedReplica struct {
	*harness.Host
	broken atomic.Bool
}

func startReplica(t *testing.T, c harness.Cluster, name string) *namedReplica {
	r, app := new(namedReplica), harness.NewApp(t)
	app.HandleFunc("/name", func(w http.ResponseWriter, _ *http.Request) {
		if r.broken.Load() {
			w.WriteHeader(http.StatusInternalServerError)
		}
		fmt.Fprint(w, name)
	})
	r.Host = c.Serve("--app-id", "shop", "--app-port", app.Port)
	r.AwaitReady()
	return r
}

func TestClusterBalancesAndSkipsReplicas(t *testing.T) {
	t.Parallel()
	c := harness.NewRedisCluster(t)
	a, b, caller := startReplica(t, c, "a"), startReplica(t, c, "b"), c.Sidecar("--app-id", "web")
	answers := func(from *harness.Host) map[string]int {
		counts := map[string]int{}
		for range 100 {
			counts[from.Invoke("shop", "name", "").Body]++
		}
		return counts
	}
	testenv.Eventually(t, "both replicas get calls", func() bool { counts := answers(caller); return counts["a"] > 20 && counts["b"] > 20 })
	if counts := answers(a.Host); counts["a"] != 100 {
		t.Errorf("calls left a host that has the app: %v", counts)
	}

	b.broken.Store(true)
	testenv.Eventually(t, "the breaker keeps calls from the failing replica", func() bool { return answers(caller)["a"] == 100 })
	b.broken.Store(false)
	testenv.Eventually(t, "the breaker closes", func() bool { return answers(caller)["b"] > 20 })
	a.Kill()
	if counts := answers(caller); counts["b"] != 100 {
		t.Errorf("calls went to a dead replica: %v", counts)
	}
}

// keepCalling makes calls until stop, and fails the test for each that does not get 200.
func keepCalling(t *testing.T, call func() harness.Reply) (stop func()) {
	var stopped atomic.Bool
	var callers sync.WaitGroup
	for range 2 {
		callers.Go(func() {
			for ; !stopped.Load(); time.Sleep(5 * time.Millisecond) {
				if reply := call(); reply.Status != http.StatusOK {
					t.Errorf("a call was dropped: %d %s", reply.Status, reply.Body)
					return
				}
			}
		})
	}
	stop = func() { stopped.Store(true); callers.Wait() }
	t.Cleanup(stop)
	return stop
}

func TestDrainingDropsNoCall(t *testing.T) {
	t.Parallel()
	c := harness.NewRedisCluster(t)
	a, b, caller := c.Serve(), c.Serve(), c.Sidecar("--app-id", "web")
	a.Deploy("guests/examples/counter")
	awaitApps(t, b, `"counter"`, true)
	b.Invoke("counter", "echo", "1").WantBody("1")

	var turns atomic.Int32
	stopCalls := keepCalling(t, func() harness.Reply { return caller.Invoke("counter", "incr/n", "") })
	stopTurns := keepCalling(t, func() harness.Reply {
		return caller.Post(fmt.Sprintf("/v1.0/actors/Counter/%d/method/incr", turns.Add(1)%16), "")
	})
	moreTurns := func() {
		goal := turns.Load() + 64
		testenv.Eventually(t, "more turns are taken", func() bool { return turns.Load() > goal || t.Failed() })
	}
	moreTurns()
	if code := a.Stop(); code != 0 {
		t.Errorf("the host exited with %d", code)
	}
	moreTurns()
	stopCalls()
	stopTurns()

	counted := -16
	for id := range 16 {
		counted += harness.Decode[int](t, caller.Post(fmt.Sprintf("/v1.0/actors/Counter/%d/method/incr", id), "").Want(200).Body)
	}
	if counted != int(turns.Load()) {
		t.Errorf("the actors counted %d of %d turns", counted, turns.Load())
	}
}

func TestRenewalAndRotationDropNoCall(t *testing.T) {
	t.Parallel()
	c := harness.NewRedisCluster(t, "--cert-lifetime", "6s")
	callee, caller := startReplica(t, c, "a"), c.Sidecar("--app-id", "web")
	firstExpiry := time.After(7 * time.Second)
	defer keepCalling(t, func() harness.Reply { return caller.Invoke("shop", "name", "") })()

	awaitRoots := func(count int) (roots []string) {
		testenv.Eventually(t, "both hosts have the roots", func() bool {
			hosts := harness.Decode[struct{ Hosts []struct{ Roots []string } }](t, callee.CLI("cluster", "status", "--json")).Hosts
			roots = hosts[0].Roots
			return len(hosts) == 2 && len(roots) == count && len(hosts[1].Roots) == count
		})
		return roots
	}
	old := awaitRoots(1)
	<-firstExpiry
	callee.CLI("ca", "rotate", "add", "--ca-dir", c.CADir)
	awaitRoots(2)
	callee.CLI("ca", "rotate", "switch", "--ca-dir", c.CADir)
	for _, h := range []*harness.Host{callee.Host, caller} {
		testenv.Eventually(t, "the host signs with the new root", func() bool { return strings.Count(h.Output(), "the authority has changed") == 2 })
	}
	callee.CLI("ca", "rotate", "retire", "--ca-dir", c.CADir)
	if awaitRoots(1)[0] == old[0] {
		t.Error("the old root is the one that was kept")
	}
	caller.Invoke("shop", "name", "").WantBody("a")
}
