//go:build unix

package kafka

import (
	"encoding/base64"
	"errors"
	"flag"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"syscall"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/berth/berth/components"
	"github.com/berth/berth/components/conformance"
	"github.com/berth/berth/internal/kafka"
	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/internal/testenv/kafkaenv"
	"github.com/berth/berth/tests/harness"
)

var rounds = flag.Int("rounds", 1, "how many times the real broker's test goes through its faults")

// The cases share one broker, since it takes seconds to start.
func TestOnARealBroker(t *testing.T) {
	t.Parallel()
	server := kafkaenv.Real(t, "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC")
	t.Run("conformance", func(t *testing.T) {
		spec := components.Spec{Options: components.Options{}}
		for pair := range slices.Chunk(server.Options("initialOffset", "oldest"), 2) {
			spec.Options[pair[0]] = pair[1]
		}
		broker, err := kafka.Open(t.Context(), spec)
		harness.Must(t, err)
		defer broker.Close()
		conformance.PartitionedBroker(t, broker)
	})
	t.Run("oidc", func(t *testing.T) { testOIDC(t, server) })
	testFaults(t, server)
}

func testOIDC(t *testing.T, server *kafkaenv.Server) {
	issuer := harness.NewApp(t)
	issuer.HandleFunc("POST /token", func(w http.ResponseWriter, r *http.Request) {
		if _, secret, _ := r.BasicAuth(); secret != "sesame" {
			http.Error(w, "not "+secret+r.FormValue("client_secret"), http.StatusUnauthorized)
			return
		}
		encode := base64.RawURLEncoding.EncodeToString
		claims := fmt.Appendf(nil, `{"sub":"app","iat":%d,"exp":%d}`, time.Now().Unix()-60, time.Now().Unix()+3600)
		w.Header().Set("Content-Type", "application/json")
		fmt.Fprintf(w, `{"access_token":"%s.%s.","expires_in":3600}`, encode([]byte(`{"alg":"none"}`)), encode(claims))
	})
	with := func(secret string) string {
		return harness.Resources(t, pubsubOn(server.SASL, "authType", "oidc", "disableTls", "true",
			"oidcTokenEndpoint", issuer.URL+"/token", "oidcClientID", "app", "oidcClientSecret", secret))
	}
	h := harness.Serve(t, "--resources-path", with("sesame"))
	testenv.Eventually(t, "an event is published", func() bool { return h.Post(harness.PublishPath+"guarded", "1").Status == http.StatusNoContent })
	said := harness.RefusedStart(t, "A=", "--resources-path", with("hunter2"))
	harness.Contains(t, said, "the token endpoint answered 401")
	harness.WantEqual(t, harness.Matches("hunter2", said), false)
}

// testFaults has two hosts count orders in one Redis, and lets each fault strike while they are at it.
func testFaults(t *testing.T, server *kafkaenv.Server) {
	const keys, each = 8, 40
	state := harness.Component("statestore", "state.redis", "redisHost", testenv.Redis(t).Addr)
	start := func() *harness.Host { return sequencer(t, server.Cluster, state, "sessionTimeout", "3s") }
	client, watch, sent := server.Client(t), server.Watch(t, "shipped"), 0
	during := func(what string, fault func()) {
		t.Helper()
		var records []*kgo.Record
		for i := sent; i < sent+keys*each; i++ {
			key := "key" + strconv.Itoa(i%keys)
			records = append(records, &kgo.Record{Topic: "orders", Key: []byte(key), Value: []byte(event(key, i/keys))})
		}
		produced := make(chan error, 1)
		go func() { // a few at a time, so that the fault finds work under way
			var failure error
			for some := range slices.Chunk(records, keys) {
				failure = errors.Join(failure, client.ProduceSync(t.Context(), some...).FirstErr())
			}
			produced <- failure
		}()
		watch("work has begun before "+what, shipped(t, sent+1))
		fault()
		sent += len(records)
		watch("all is shipped after "+what, shipped(t, sent))
		harness.Must(t, <-produced)
	}

	first, second := start(), (*harness.Host)(nil)
	during("a second host joins", func() {
		second = start()
		server.AwaitMembers(t, "sequencer", 2)
	})
	for range *rounds {
		during("a host is killed", first.Kill)
		during("it comes back", func() {
			first.Restart()
			server.AwaitMembers(t, "sequencer", 2)
		})
		during("a host stalls past its session", func() {
			second.Signal(syscall.SIGSTOP)
			server.AwaitMembers(t, "sequencer", 1)
			second.Signal(syscall.SIGCONT)
			server.AwaitMembers(t, "sequencer", 2)
		})
		during("the broker is killed", func() {
			server.Kill()
			server.Start()
		})
	}
	during("a host stops", func() { second.Stop() })

	harness.AwaitNoLag(t, first)
	for key := range keys {
		first.Get(harness.StatePath + "/key" + strconv.Itoa(key)).WantBody(strconv.Itoa(sent / keys))
	}
	t.Logf("%d orders were shipped in %d records", sent, len(watch("nothing", shipped(t, sent))))
}
