package redis

import (
	"errors"
	"net"
	"os"
	"strings"
	"testing"

	"github.com/berth/berth/internal/testenv"
)

func TestALostReplyToATakeoverChangesNoOrder(t *testing.T) {
	t.Parallel()
	tap := testenv.NewTap(t, testenv.Redis(t).Addr)
	f := connect(t, tap.Addr, options{"processingTimeout": "1h"})
	first := f.subscribe("group")
	check(t, errors.Join(f.publish("a"), f.publish("b"), f.publish("c")))
	f.expect(first, "a")
	f.expect(first, "b")
	check(t, first.Close())

	lost := tap.LoseReply("reclaim")
	second := f.subscribe("group")
	for _, body := range []string{"a", "b", "c"} {
		f.expect(second, body)
	}
	<-lost
}

func TestAConsumerLeavesAMasterThatWasReplacedInSilence(t *testing.T) {
	t.Parallel()
	ctx, masters := t.Context(), testenv.RedisCluster(t, 2, "enable-debug-command yes")
	master := testenv.MasterOf(masters, "topic")
	replica := master.AddReplica(masters)
	f := connect(t, replica.Addr, options{"redisType": "cluster", "readTimeout": "1s", "redeliverInterval": "1h"})
	consumer := f.subscribe("group")
	check(t, f.publish("before"))
	check(t, consumer.Ack(ctx, f.expect(consumer, "before").ID))
	master.AwaitReplica()

	interrupted := make(chan error, 1)
	go func() {
		_, err := consumer.Receive(ctx, 1)
		interrupted <- err
	}()
	testenv.Eventually(t, "the read is waiting", func() bool {
		return strings.Contains(master.Client.Info(ctx, "clients").Val(), "blocked_clients:1")
	})
	conn := must(net.Dial("tcp", master.Addr))
	defer conn.Close()
	must(conn.Write([]byte("debug sleep 600\r\n")))
	check(t, replica.Client.Do(ctx, "cluster", "failover", "takeover").Err())

	testenv.Eventually(t, "publishing resumes", func() bool { return f.publish("after") == nil })
	if err := <-interrupted; errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("the read waited out its timeout: %v", err)
	}
	f.expect(consumer, "after")
}
