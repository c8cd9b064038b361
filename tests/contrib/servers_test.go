//go:build unix

package contrib

import (
	"bufio"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

var portsTaken atomic.Int32

// quietPort returns a free port below those that the system hands out. These
// servers are slow to start, and a host could otherwise be given theirs meanwhile.
func quietPort(t *testing.T) (port int) {
	testenv.Eventually(t, "a port is free", func() bool {
		port = 20_000 + os.Getpid()%100*100 + int(portsTaken.Add(1))
		listener, err := net.Listen("tcp", "127.0.0.1:"+strconv.Itoa(port))
		return err == nil && listener.Close() == nil
	})
	return port
}

// server runs a program until the test ends, and waits until it listens on a loopback port.
func server(t *testing.T, port int, env []string, program string, args ...string) (address string) {
	cmd := exec.Command(testenv.Program(t, program), args...)
	cmd.Env, cmd.Dir, cmd.SysProcAttr = append(harness.Env(t), env...), t.TempDir(), &syscall.SysProcAttr{Setpgid: true}
	process := harness.Start(t, cmd)
	t.Cleanup(func() { _ = syscall.Kill(-process.PID(), syscall.SIGKILL) }) // some are scripts, with children
	address = "127.0.0.1:" + strconv.Itoa(port)
	testenv.Eventually(t, program+" listens", func() bool {
		if process.Exited() {
			t.Fatalf("%s has exited", program)
		}
		conn, err := net.Dial("tcp", address)
		return err == nil && conn.Close() == nil
	})
	return address
}

// rabbitMQ returns a new server's URL.
func rabbitMQ(t *testing.T) string {
	names, dir := quietPort(t), t.TempDir()
	// Erlang would otherwise start its name server by itself, and leave it running.
	server(t, names, nil, "epmd", "-address", "127.0.0.1", "-port", strconv.Itoa(names))
	port := quietPort(t)
	harness.WriteFile(t, dir+"/plugins", "[].")
	return "amqp://guest:guest@" + server(t, port, []string{
		"ERL_EPMD_PORT=" + strconv.Itoa(names), "ERL_EPMD_ADDRESS=127.0.0.1", "RABBITMQ_NODENAME=test@localhost",
		"RABBITMQ_NODE_IP_ADDRESS=127.0.0.1", "RABBITMQ_NODE_PORT=" + strconv.Itoa(port), "RABBITMQ_DIST_PORT=" + strconv.Itoa(quietPort(t)),
		"RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS=+S 1 +sbwt none +sbwtdcpu none +sbwtdio none -kernel inet_dist_use_interface {127,0,0,1}",
		"RABBITMQ_MNESIA_BASE=" + dir, "RABBITMQ_LOG_BASE=" + dir, "RABBITMQ_ENABLED_PLUGINS_FILE=" + dir + "/plugins",
		"RABBITMQ_CONFIG_FILE=" + dir + "/none.conf", "RABBITMQ_CONF_ENV_FILE=" + dir + "/none", "LANG=C.UTF-8",
	}, "/usr/lib/rabbitmq/bin/rabbitmq-server")
}

// mqttBroker returns a new server's URL.
func mqttBroker(t *testing.T) string {
	port := quietPort(t)
	dir := harness.Files(t, map[string]string{"conf": fmt.Sprintf("listener %d 127.0.0.1\nallow_anonymous true\n", port)})
	return "tcp://" + server(t, port, nil, "/usr/sbin/mosquitto", "-c", dir+"/conf") //nolint:misspell // that is its name
}

// nats returns the URL of a new server, which has a stream for one subject.
func nats(t *testing.T, subject string) string {
	port := quietPort(t)
	address := server(t, port, nil, "/usr/sbin/nats-server", "-js", "-sd", t.TempDir(), "-a", "127.0.0.1", "-p", strconv.Itoa(port))
	conn := harness.Try(net.Dial("tcp", address)).Must(t)
	defer conn.Close()
	stream := fmt.Sprintf(`{"name":%q,"subjects":[%[1]q]}`, subject)
	fmt.Fprintf(conn, "CONNECT {\"verbose\":false}\r\nSUB reply 1\r\nPUB $JS.API.STREAM.CREATE.%s reply %d\r\n%s\r\n", subject, len(stream), stream)
	for lines := bufio.NewScanner(conn); lines.Scan(); {
		if strings.Contains(lines.Text(), "stream_create_response") {
			harness.Contains(t, lines.Text(), `"created"`)
			break
		}
	}
	return "nats://" + address
}

// mariaDB returns a new server's connection string.
func mariaDB(t *testing.T) string {
	common := []string{"--no-defaults", "--datadir=" + t.TempDir(), "--user=" + harness.Try(user.Current()).Must(t).Username, "--innodb-log-file-size=4M"}
	harness.Run(t, exec.Command(testenv.Program(t, "mariadb-install-db"), append(common, "--auth-root-authentication-method=normal", "--skip-test-db")...))
	port := quietPort(t)
	address := server(t, port, nil, "/usr/sbin/mariadbd", append(common, "--bind-address=127.0.0.1", "--port="+strconv.Itoa(port), "--socket=socket")...)
	return "root@tcp(" + address + ")/"
}

// aws is Python's moto, which stands in for Amazon's services.
type aws struct {
	harness.API
	// options are for a component, and env keeps its client from any other address.
	options, env []string
}

func moto(t *testing.T) aws {
	port := quietPort(t)
	server(t, port, nil, filepath.Join(testenv.Root(), "tests/contrib/.venv/bin/moto_server"), "-H", "127.0.0.1", "-p", strconv.Itoa(port))
	api := harness.NewAPI(t, port)
	return aws{api, []string{"endpoint", api.URL, "region", "us-east-1", "accessKey", "testing", "secretKey", "testing"},
		[]string{"AWS_ENDPOINT_URL=" + api.URL, "AWS_EC2_METADATA_DISABLED=true"}}
}

func (a aws) component(name, componentType string, options ...string) string {
	return component(name, componentType, append(options, a.options...)...)
}

// call makes one of a service's JSON calls. moto tells the service by the signature's scope.
func (a aws) call(service, target, body string) {
	a.Do(http.MethodPost, "/", body, "Content-Type", "application/x-amz-json-1.0", "X-Amz-Target", target,
		"Authorization", "AWS4-HMAC-SHA256 Credential=testing/20260101/us-east-1/"+service+"/aws4_request, SignedHeaders=host, Signature=0").Want(200)
}
