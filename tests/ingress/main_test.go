// Package ingress tests the port for the public, and the berth.yaml that says what is on it.
package ingress

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

const kiosk = "tests/guests/kiosk"

// open has a host open its ingress, with no limit on the rate.
func open(flags ...string) []string {
	return append([]string{"--ingress-port", "0", "--ingress-rate", "0"}, flags...)
}

// public returns a caller of a host's ingress.
func public(t *testing.T, h *harness.Host) harness.API {
	port, err := strconv.Atoi(regexp.MustCompile(`ingress_port"?[=:](\d+)`).FindStringSubmatch(h.Output())[1])
	harness.Must(t, err)
	return harness.NewAPI(t, port)
}

// serveApp exposes an ordinary app, and waits until the host knows its subscriptions.
func serveApp(t *testing.T, app *harness.App, flags ...string) (*harness.Host, harness.API) {
	h := harness.ServeApp(t, app, open(flags...)...)
	h.AwaitOutput("the app is ready")
	return h, public(t, h)
}

func dial(t *testing.T, api harness.API) net.Conn {
	conn, err := net.Dial("tcp", strings.TrimPrefix(api.URL, "http://"))
	harness.Must(t, err)
	harness.Must(t, conn.SetDeadline(time.Now().Add(time.Minute)))
	t.Cleanup(func() { conn.Close() })
	return conn
}

// verbatim makes a request whose target and host are just as given, and returns its status and body.
func verbatim(t *testing.T, api harness.API, method, host, target string) string {
	conn := dial(t, api)
	defer conn.Close()
	fmt.Fprintf(conn, "%s %s HTTP/1.1\r\nHost: %s\r\n\r\n", method, target, host)
	return readReply(t, conn)
}

func readReply(t *testing.T, conn net.Conn) string {
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	harness.Must(t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	harness.Must(t, err)
	return fmt.Sprint(response.StatusCode, " ", string(body))
}

func refusal(t *testing.T, h *harness.Host, args ...string) string {
	t.Helper()
	output, err := h.TryCLI(args...)
	if err == nil {
		t.Fatalf("berth %v succeeded: %s", args, output)
	}
	return output
}

func awaitStatus(t *testing.T, api harness.API, path string, status int) {
	t.Helper()
	testenv.Eventually(t, fmt.Sprint(path, " answers ", status), func() bool { return api.Get(path).Status == status })
}
