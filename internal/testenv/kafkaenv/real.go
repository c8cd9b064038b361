package kafkaenv

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"

	"github.com/berth/berth/internal/testenv"
)

// Server is one real KRaft node on loopback. It is killed when the test ends.
type Server struct {
	Cluster
	// SASL is a second address, which takes OAUTHBEARER with unsigned tokens.
	SASL Cluster

	t       testing.TB
	dir     string
	java    []string
	process *os.Process
	exited  chan struct{}
}

const settings = `process.roles=broker,controller
node.id=1
listeners=PLAINTEXT://%[1]s,SASL_PLAINTEXT://%[2]s,CONTROLLER://%[3]s
advertised.listeners=PLAINTEXT://%[1]s,SASL_PLAINTEXT://%[2]s
listener.security.protocol.map=PLAINTEXT:PLAINTEXT,SASL_PLAINTEXT:SASL_PLAINTEXT,CONTROLLER:PLAINTEXT
controller.listener.names=CONTROLLER
controller.quorum.voters=1@%[3]s
log.dirs=data
num.partitions=%[4]d
offsets.topic.replication.factor=1
offsets.topic.num.partitions=1
transaction.state.log.replication.factor=1
transaction.state.log.min.isr=1
transaction.state.log.num.partitions=1
group.initial.rebalance.delay.ms=0
group.min.session.timeout.ms=1000
log.cleaner.dedupe.buffer.size=4194304
sasl.enabled.mechanisms=OAUTHBEARER
listener.name.sasl_plaintext.oauthbearer.sasl.jaas.config=org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule required unsecuredLoginStringClaim_sub="broker";
`

// Real starts a broker from the jars that Maven has gathered. flags are for its JVM.
func Real(t testing.TB, flags ...string) *Server {
	t.Helper()
	_, here, _, _ := runtime.Caller(0)
	jars := filepath.Join(filepath.Dir(here), "../../../tests/kafka/broker/target/dependency")
	if _, err := os.Stat(jars); err != nil {
		testenv.Missing(t, "Kafka's jars are missing; run mvn in tests/kafka/broker")
	}
	addresses := freeAddresses(t, 3)
	s := &Server{Cluster: addresses[0], SASL: addresses[1], t: t, dir: t.TempDir()}
	s.java = append([]string{testenv.Program(t, "java"), "-Xmx512m", "-Djava.net.preferIPv4Stack=true", "-cp", filepath.Join(jars, "*")}, flags...)
	if err := os.WriteFile(filepath.Join(s.dir, "server.properties"), fmt.Appendf(nil, settings, s.Cluster, s.SASL, addresses[2], Partitions), 0o600); err != nil {
		t.Fatal(err)
	}
	if output, err := s.command("kafka.tools.StorageTool", "format", "-t", "YmVydGgtdGVzdC1rYWZrYQ", "-c", "server.properties").CombinedOutput(); err != nil {
		t.Fatalf("formatting Kafka's folder: %v\n%s", err, output)
	}
	t.Cleanup(s.Kill)
	s.Start()
	return s
}

// freeAddresses keeps below the ports that the system hands out, since the broker takes seconds to open its own.
func freeAddresses(t testing.TB, count int) (addresses []Cluster) {
	testenv.Eventually(t, "there are free ports", func() bool {
		address := "127.0.0.1:" + strconv.Itoa(20_000+rand.IntN(10_000))
		if listener, err := net.Listen("tcp", address); err == nil && listener.Close() == nil && !slices.Contains(addresses, Cluster(address)) {
			addresses = append(addresses, Cluster(address))
		}
		return len(addresses) == count
	})
	return addresses
}

func (s *Server) command(args ...string) *exec.Cmd {
	command := exec.Command(s.java[0], append(s.java[1:len(s.java):len(s.java)], args...)...)
	command.Dir = s.dir
	return command
}

// Start starts a killed broker again, on the same ports and files.
func (s *Server) Start() {
	s.t.Helper()
	log, err := os.Create(filepath.Join(s.dir, "output"))
	if err != nil {
		s.t.Fatal(err)
	}
	defer log.Close()
	command, exited := s.command("kafka.Kafka", "server.properties"), make(chan struct{})
	command.Stdout, command.Stderr = log, log
	if err := command.Start(); err != nil {
		s.t.Fatal(err)
	}
	s.process, s.exited = command.Process, exited
	go func() {
		_ = command.Wait() // it ends by being killed
		close(exited)
	}()
	admin := kadm.NewClient(s.Client(s.t))
	testenv.Eventually(s.t, "Kafka answers", func() bool {
		select {
		case <-exited:
			output, _ := os.ReadFile(log.Name())
			s.t.Fatalf("Kafka exited:\n%s", output)
		default:
		}
		ctx, cancel := context.WithTimeout(s.t.Context(), 2*time.Second)
		defer cancel()
		_, err := admin.FetchOffsets(ctx, "nobody") // which needs the coordinator too
		return err == nil
	})
}

// Kill ends the broker as a crash would.
func (s *Server) Kill() {
	if s.process != nil {
		_ = s.process.Kill() // it may have exited already
		<-s.exited
		s.process = nil
	}
}
