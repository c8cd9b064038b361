package testenv

import (
	"context"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
)

// RedisCluster starts a cluster of that many masters, and waits until it serves every slot.
func RedisCluster(t testing.TB, masters int, settings ...string) []*RedisServer {
	t.Helper()
	const slots = 16384
	nodes := make([]*RedisServer, masters)
	for i := range nodes {
		nodes[i] = clusterNode(t, settings)
		nodes[i].must(nodes[i].Client.ClusterAddSlotsRange(context.Background(), slots*i/masters, slots*(i+1)/masters-1))
		if i > 0 {
			nodes[i].meet(nodes[0])
		}
	}
	for _, node := range nodes {
		node.awaitCluster()
	}
	return nodes
}

func clusterNode(t testing.TB, settings []string) *RedisServer {
	bus := FreePort(t)
	node := Redis(t, append([]string{"cluster-enabled yes", "cluster-port " + strconv.Itoa(bus), "repl-diskless-sync-delay 0"}, settings...)...)
	node.bus, node.settings = bus, settings
	return node
}

func (s *RedisServer) must(command redis.Cmder) {
	s.t.Helper()
	if err := command.Err(); err != nil {
		s.t.Fatal(err)
	}
}

func (s *RedisServer) meet(other *RedisServer) {
	s.must(s.Client.Do(context.Background(), "cluster", "meet", "127.0.0.1", other.Port, other.bus))
}

func (s *RedisServer) awaitCluster() {
	Eventually(s.t, "the Redis Cluster is up", func() bool {
		return strings.Contains(s.Client.ClusterInfo(context.Background()).Val(), "cluster_state:ok")
	})
}

func (s *RedisServer) nodeID() string { return s.Client.ClusterMyID(context.Background()).Val() }

// AddReplica gives a cluster's master a replica, and waits until it and the voters could fail over to it.
func (s *RedisServer) AddReplica(voters []*RedisServer) *RedisServer {
	ctx, replica := context.Background(), clusterNode(s.t, s.settings)
	for _, voter := range voters {
		replica.meet(voter)
	}
	Eventually(s.t, "the replica knows its master", func() bool { return replica.Client.ClusterReplicate(ctx, s.nodeID()).Err() == nil })
	s.AwaitReplica()
	for _, voter := range voters {
		Eventually(s.t, "the masters know the replica", func() bool {
			return strings.Contains(voter.Client.ClusterNodes(ctx).Val(), "slave "+s.nodeID())
		})
	}
	replica.awaitCluster()
	return replica
}

// AwaitReplica waits until a replica has all that the server has.
func (s *RedisServer) AwaitReplica() {
	Eventually(s.t, "the replica has caught up", func() bool {
		ctx, conn := context.Background(), s.Client.Conn()
		defer conn.Close()
		// In a cluster the key may be another master's. Any command on the connection will do.
		conn.Incr(ctx, "marker")
		return conn.Wait(ctx, 1, time.Second).Val() == 1
	})
}

// MasterOf returns the one of a cluster's masters that serves a key.
func MasterOf(masters []*RedisServer, key string) *RedisServer {
	for _, master := range masters {
		if master.Client.Exists(context.Background(), key).Err() == nil {
			return master
		}
	}
	return nil
}

// MoveSlot moves a key's slot to another master, as redis-cli does. It calls midway once half of the keys have gone.
func (s *RedisServer) MoveSlot(key string, to *RedisServer, midway func()) {
	ctx := context.Background()
	slot := int(s.Client.ClusterKeySlot(ctx, key).Val())
	to.must(to.Client.Do(ctx, "cluster", "setslot", slot, "importing", s.nodeID()))
	s.must(s.Client.Do(ctx, "cluster", "setslot", slot, "migrating", to.nodeID()))
	move := func(count int) (moved int) {
		command := []any{"migrate", "127.0.0.1", to.Port, "", 0, 10_000, "keys"}
		for _, key := range s.Client.ClusterGetKeysInSlot(ctx, slot, count).Val() {
			command, moved = append(command, key), moved+1
		}
		if moved > 0 {
			s.must(s.Client.Do(ctx, command...))
		}
		return moved
	}
	move(int(s.Client.ClusterCountKeysInSlot(ctx, slot).Val() / 2))
	midway()
	for move(500) > 0 {
	}
	to.must(to.Client.Do(ctx, "cluster", "setslot", slot, "node", to.nodeID()))
	s.must(s.Client.Do(ctx, "cluster", "setslot", slot, "node", to.nodeID()))
}
