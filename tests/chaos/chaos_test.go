//go:build unix

// Package chaos puts three hosts and a real Redis or PostgreSQL under steady load, breaks
// them, and checks what was acknowledged against what is there in the end.
package chaos

import (
	"flag"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

var (
	seed     = flag.Uint64("seed", 1, "chooses the operations, the order of faults and their victims")
	duration = flag.Duration("duration", 0, "go on with further rounds of faults for this long")
)

const lease = 1500 * time.Millisecond

func TestMain(m *testing.M) { harness.Main(m) }

type host struct {
	*harness.Host
	api   atomic.Pointer[harness.API]
	clerk *harness.Clerk
	cable *harness.Cable // nil under Sentinel, which names the server itself
}

type rig struct {
	t *testing.T
	// One of these two is the cluster's store.
	master  *testenv.RedisServer
	primary *testenv.PostgresServer
	// prefix is that of every key.
	prefix string
	hosts  [3]*host

	mu sync.Mutex
	history
}

// fault breaks something, and returns once it has been mended.
type fault struct {
	name  string
	cause func(r *rig, victim *host)
}

var (
	kill = fault{"kill -9", func(r *rig, victim *host) {
		victim.Kill()
		r.awaitHosts(victim, 2)
		r.awaitProgress()
		victim.restart()
	}}
	pause = fault{"SIGSTOP past the leases", func(r *rig, victim *host) {
		victim.Signal(syscall.SIGSTOP)
		r.awaitHosts(victim, 2)
		r.awaitProgress()
		time.Sleep(2 * lease) // the claims on events are the last to lapse
		victim.Signal(syscall.SIGCONT)
	}}
	cut = fault{"cut from the store", func(r *rig, victim *host) {
		victim.cable.Cut()
		r.awaitHosts(victim, 2)
		r.awaitProgress()
		victim.cable.Mend()
	}}
	restartRedis = fault{"kill -9 Redis", func(r *rig, _ *host) {
		r.master.Stop()
		time.Sleep(lease)
		r.master.Start()
	}}
	roll = fault{"rolling restart with more reminder partitions", func(r *rig, _ *host) {
		for _, h := range r.hosts {
			h.clerk.Partitions.Add(3)
			if code := h.Stop(); code != 0 {
				r.t.Fatalf("a host exited with %d", code)
			}
			h.restart()
			if h == r.hosts[0] {
				h.AwaitOutput("reminders have been redistributed")
			}
		}
	}}
)

func TestOneRedis(t *testing.T) {
	t.Parallel()
	r := &rig{t: t, master: testenv.Redis(t, "appendonly yes", "appendfsync always")}
	r.start(func(h *host) string {
		h.cable = harness.NewCable(t, r.master.Addr)
		return "redis://" + h.cable.Addr
	})
	r.run(nil, kill, pause, cut, restartRedis, roll)
}

func TestSentinel(t *testing.T) {
	t.Parallel()
	r := &rig{t: t, master: testenv.Redis(t, "repl-diskless-sync-delay 0")}
	replica := testenv.Redis(t, "replicaof 127.0.0.1 "+strconv.Itoa(r.master.Port))
	r.master.AwaitReplica()
	sentinel := testenv.RedisSentinel(t, "main", r.master)
	r.start(func(*host) string { return "redis://" + sentinel.Addr + "?sentinelMasterName=main" })

	r.run([]fault{{"Sentinel failover", func(r *rig, _ *host) {
		copied := time.Now()
		r.master.AwaitReplica()
		r.master.Stop()
		r.master, r.atRisk = replica, []window{{copied, time.Now()}}
	}}}, kill)
}

// With replicas to wait for, a failover may lose nothing.
func TestPlannedFailover(t *testing.T) {
	t.Parallel()
	r := &rig{t: t, master: testenv.Redis(t, "repl-diskless-sync-delay 0")}
	replicas := []*testenv.RedisServer{}
	for range 2 {
		replicas = append(replicas, testenv.Redis(t, "replicaof 127.0.0.1 "+strconv.Itoa(r.master.Port), "repl-diskless-sync-delay 0", "replica-priority "+strconv.Itoa(1-len(replicas))))
	}
	testenv.Eventually(t, "both replicas are in step", func() bool {
		return strings.Count(r.master.Client.Info(t.Context(), "replication").Val(), "state=online") == 2
	})
	sentinel := testenv.RedisSentinel(t, "main", r.master)
	r.start(func(*host) string { return "redis://" + sentinel.Addr + "?sentinelMasterName=main&waitForReplicas=2" })
	r.run([]fault{{"SENTINEL FAILOVER", func(r *rig, _ *host) {
		testenv.Eventually(t, "Sentinel begins", func() bool { return sentinel.Client.Do(t.Context(), "sentinel", "failover", "main").Err() == nil })
		r.master = replicas[0]
		testenv.Eventually(t, "the old master follows the new", func() bool {
			return strings.Count(r.master.Client.Info(t.Context(), "replication").Val(), "state=online") == 2
		})
	}}})
}

func TestRedisCluster(t *testing.T) {
	t.Parallel()
	masters := testenv.RedisCluster(t, 3, "cluster-node-timeout 2000")
	r := &rig{t: t, prefix: "{berth}"}
	r.master = testenv.MasterOf(masters, r.prefix)
	r.start(func(*host) string { return "redis://" + masters[0].Addr + "," + masters[1].Addr + "?redisType=cluster" })

	r.run([]fault{{"Redis Cluster failover", func(r *rig, _ *host) {
		replica := r.master.AddReplica(masters)
		copied := time.Now()
		r.master.AwaitReplica()
		r.master.Stop()
		masters[slices.Index(masters, r.master)] = replica
		r.master, r.atRisk = replica, []window{{copied, time.Now()}}
	}}}, fault{"the slot moves", func(r *rig, _ *host) {
		to := masters[(slices.Index(masters, r.master)+1)%len(masters)]
		r.master.MoveSlot(r.prefix, to, func() { time.Sleep(3 * lease) }) // past every lease, and the default retries
		r.master = to
	}})
}

func (r *rig) start(url func(*host) string) {
	c := harness.NewCluster(r.t, "", "--cluster-lease", lease.String())
	for i := range r.hosts {
		h := &host{clerk: harness.NewClerk(r.t)}
		c.URL = url(h)
		h.Host = c.Serve("--app-id", "clerk", "--app-port", h.clerk.Port)
		h.attach()
		if r.hosts[i] = h; i == 0 {
			h.Deploy("tests/guests/ledger")
		}
	}
}

func (h *host) restart() {
	h.Restart()
	h.attach()
}

func (h *host) attach() {
	h.clerk.Attach(h.Host)
	h.api.Store(new(h.API))
}

// awaitHosts waits until a host other than the victim lists that many, all serving.
func (r *rig) awaitHosts(victim *host, count int) {
	witness := r.hosts[0]
	if witness == victim {
		witness = r.hosts[1]
	}
	testenv.Eventually(r.t, "the cluster has "+strconv.Itoa(count)+" hosts", func() bool {
		status, _ := witness.TryCLI("cluster", "status")
		time.Sleep(lease / 10)
		return strings.Count(status, "serving") == count && strings.Count(status, "\n") == count+1
	})
}

// run causes the first faults once, and then rounds of the others.
func (r *rig) run(first []fault, repeated ...fault) {
	t, random := r.t, rand.New(rand.NewPCG(*seed, 1))
	t.Logf("seed %d", *seed)
	stopLoad := r.startLoad(rand.New(rand.NewPCG(*seed, 2)))
	r.awaitProgress()
	for began := time.Now(); ; first = nil {
		random.Shuffle(len(repeated), func(i, j int) { repeated[i], repeated[j] = repeated[j], repeated[i] })
		for _, f := range append(first, repeated...) {
			victim := random.IntN(len(r.hosts))
			t.Logf("%s %s (victim %d)", time.Now().Format(time.StampMilli), f.name, victim)
			f.cause(r, r.hosts[victim])
			r.awaitHosts(nil, len(r.hosts))
			r.awaitProgress()
		}
		if time.Since(began) >= *duration {
			break
		}
	}
	stopLoad()

	// Only when nothing is left to run can it be said that nothing ran twice.
	testenv.Eventually(t, "every job, reminder and event is done", r.settled)
	problems := r.check(r.lists())
	for _, problem := range problems[:min(len(problems), 20)] {
		t.Error(problem)
	}
	var acknowledged, promised int
	for _, op := range r.operations {
		if op.acknowledged {
			acknowledged++
		}
		if r.promised(op) {
			promised++
		}
	}
	t.Logf("%d operations, %d acknowledged, %d of those within a failover's window, %d problems", len(r.operations), acknowledged, acknowledged-promised, len(problems))
}

func (r *rig) settled() bool {
	if r.primary != nil {
		return r.settledInPostgres()
	}
	ctx, redis := r.t.Context(), r.master.Client
	for _, pattern := range []string{"__berth:due:jobs/*", "__berth:due:reminders/*"} {
		if waiting, err := redis.Keys(ctx, r.prefix+pattern).Result(); err != nil || len(waiting) > 0 {
			return false
		}
	}
	topic := r.prefix + "pubsub:pubsub:entries"
	groups := redis.XInfoGroups(ctx, topic).Val()
	return len(groups) == 1 && groups[0].Pending == 0 && len(redis.XRangeN(ctx, topic, "("+groups[0].LastDeliveredID, "+", 1).Val()) == 0
}
