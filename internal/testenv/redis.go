package testenv

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"
)

// RedisServer is a real redis-server on loopback. It is stopped when the test ends.
type RedisServer struct {
	Addr string
	Port int
	// Client is for looking behind the code under test.
	Client *redis.Client

	t       testing.TB
	dir     string
	args    []string
	process *os.Process
	exited  chan struct{}

	// These are for a node of a cluster.
	bus      int
	settings []string
}

// Redis starts a server. Each setting is a line of redis.conf. Without
// "appendonly yes", it comes back empty from Stop and Start.
func Redis(t testing.TB, settings ...string) *RedisServer {
	t.Helper()
	return startRedis(t, nil, append([]string{`save ""`}, settings...))
}

// RedisSentinel starts one Sentinel that watches master under the given name.
func RedisSentinel(t testing.TB, name string, master *RedisServer) *RedisServer {
	t.Helper()
	return startRedis(t, []string{"--sentinel"}, []string{
		fmt.Sprintf("sentinel monitor %s 127.0.0.1 %d 1", name, master.Port),
		fmt.Sprintf("sentinel down-after-milliseconds %s 1000", name),
		fmt.Sprintf("sentinel failover-timeout %s 3000", name),
	})
}

func startRedis(t testing.TB, flags, settings []string) *RedisServer {
	t.Helper()
	s := &RedisServer{t: t, dir: t.TempDir(), Port: FreePort(t)}
	s.Addr = net.JoinHostPort("127.0.0.1", strconv.Itoa(s.Port))
	config := filepath.Join(s.dir, "redis.conf")
	s.args = append([]string{Program(t, "redis-server"), config}, flags...)
	lines := append([]string{"bind 127.0.0.1", "port " + strconv.Itoa(s.Port), "logfile redis.log"}, settings...)
	if err := os.WriteFile(config, []byte(strings.Join(lines, "\n")+"\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	s.Client = redis.NewClient(&redis.Options{Addr: s.Addr})
	t.Cleanup(func() {
		s.Client.Close()
		s.Stop()
	})
	s.Start()
	return s
}

// Start starts a stopped server again, on the same port and files.
func (s *RedisServer) Start() {
	s.t.Helper()
	command, exited := exec.Command(s.args[0], s.args[1:]...), make(chan struct{})
	var stderr strings.Builder
	command.Dir, command.Stderr = s.dir, &stderr
	if err := command.Start(); err != nil {
		s.t.Fatal(err)
	}
	s.process, s.exited = command.Process, exited
	go func() {
		_ = command.Wait() // it ends by being killed
		close(exited)
	}()
	Eventually(s.t, "redis-server answers", func() bool {
		select {
		case <-exited:
			log, _ := os.ReadFile(filepath.Join(s.dir, "redis.log"))
			s.t.Fatalf("redis-server exited:\n%s%s", &stderr, log)
		default:
		}
		return s.answers()
	})
}

func (s *RedisServer) answers() bool {
	conn, err := net.Dial("tcp", s.Addr)
	if err != nil {
		return false
	}
	defer conn.Close()
	reply := make([]byte, 64)
	fmt.Fprint(conn, "PING\r\n")
	n, err := conn.Read(reply)
	return err == nil && !strings.HasPrefix(string(reply[:n]), "-LOADING")
}

// Stop kills the server, as a crash would.
func (s *RedisServer) Stop() {
	if s.process != nil {
		_ = s.process.Kill() // it may have exited already
		<-s.exited
		s.process = nil
	}
}
