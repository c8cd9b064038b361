package bench

import (
	"os"
	"regexp"
	"strconv"
	"syscall"
	"testing"
	"time"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

func newCluster(b *testing.B) (harness.Cluster, *testenv.RedisServer) {
	redis := testenv.Redis(b)
	return harness.NewCluster(b, "redis://"+redis.Addr), redis
}

// The caller's host is a sidecar, which takes no deployments, so every call crosses over mutual TLS.
func BenchmarkInvokeOnAnotherHost(b *testing.B) {
	c, _ := newCluster(b)
	c.Serve().Deploy(counter)
	caller := c.Sidecar("--app-id", "web")
	compare(b, startBare(b).load(16), contender{name: "berth", Load: echo(caller.URL+"/v1.0/invoke/counter/method/echo", 16)})
}

// The time is from a signal to an actor's host until the actor has answered from another, at the default lease.
// A draining host serves the actor for most of that time.
func BenchmarkTakeover(b *testing.B) {
	const turn = "/v1.0/actors/Counter/a/method/incr"
	for name, signal := range map[string]os.Signal{"kill": os.Kill, "drain": syscall.SIGTERM} {
		b.Run(name, func(b *testing.B) {
			c, _ := newCluster(b)
			owner := c.Serve()
			owner.Deploy(counter)
			owner.Post(turn, "").WantBody("1")
			var times []float64
			for round := range *rounds {
				next := c.Serve()
				next.Invoke("counter", "echo", "1").WantBody("1") // compiling is not part of it
				// Each round strikes at another point between two renewals of the lease.
				time.Sleep(time.Second * time.Duration(round) / time.Duration(*rounds))
				signalled := time.Now()
				owner.Signal(signal)
				owner.Wait()
				next.Post(turn, "").WantBody(strconv.Itoa(round + 2))
				times, owner = append(times, time.Since(signalled).Seconds()), next
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(median(times), "seconds")
		})
	}
}

// redisCost returns the commands that Redis ran during work, those within scripts included, and its CPU seconds.
func redisCost(b *testing.B, redis *testenv.RedisServer, work func()) (commands, cpu float64) {
	read := func() (commands, cpu float64) {
		info := redis.Client.Info(b.Context()).Val()
		field := func(name string) float64 {
			value, _ := strconv.ParseFloat(regexp.MustCompile(`(?m)^` + name + `:([\d.]+)`).FindStringSubmatch(info)[1], 64)
			return value
		}
		return field("total_commands_processed"), field("used_cpu_sys") + field("used_cpu_user")
	}
	commandsBefore, cpuBefore := read()
	work()
	commands, cpu = read()
	return commands - commandsBefore, cpu - cpuBefore
}

// Three hosts run one app, with a subscription, jobs and an actor type. Every event, and every
// job, adds to one key, so reruns after conflicts are counted too. Idle host seconds for each
// second of Redis's CPU is the number of idle hosts that would fill one core.
func BenchmarkRedisCost(b *testing.B) {
	const hosts, pieces, idleSeconds = 3, 1000, 10
	c, redis := newCluster(b)
	first := c.Serve("--app-id", "counter")
	first.Deploy(counter)
	for range hosts - 1 {
		c.Serve("--app-id", "counter").Invoke("counter", "echo", "1").WantBody("1")
	}
	b.ReportMetric(0, "ns/op")
	report := func(unit string, count float64, work func()) {
		commands, cpu := redisCost(b, redis, work)
		b.ReportMetric(commands/count, "commands/"+unit)
		b.ReportMetric(count/cpu, unit+"s/core-second")
	}
	report("idle-host-second", hosts*idleSeconds, func() { time.Sleep(idleSeconds * time.Second) })
	report("event", pieces, func() {
		for range pieces {
			first.Post("/v1.0/publish/pubsub/ticks", payload).Want(204)
		}
		first.Await("/v1.0/state/statestore/ticks", strconv.Itoa(pieces))
	})
	report("job", pieces, func() {
		for i := range pieces {
			first.Post("/v1.0-alpha1/jobs/j"+strconv.Itoa(i), `{"dueTime":"0s"}`).Want(204)
		}
		first.Await("/v1.0/state/statestore/jobs", strconv.Itoa(pieces))
	})
}
