// Package contrib tests the helper, with Dapr's components on real servers.
package contrib

import (
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

var helpers = flag.Bool("helpers", false, "build helpers, which the first time downloads modules and compiles for minutes")

func TestMain(m *testing.M) { harness.Main(m) }

// tested holds the types that these tests run.
const tested = `state.sqlite state.mysql pubsub.rabbitmq pubsub.mqtt3 pubsub.jetstream pubsub.aws.snssqs
	bindings.rabbitmq bindings.aws.s3 bindings.aws.sqs secretstores.aws.secretmanager state.cockroachdb configuration.postgres`

func needHelpers(t *testing.T) {
	t.Parallel()
	if !*helpers {
		t.Skip("it builds a helper; run make contrib")
	}
}

// tool returns a berth command with the user's Go and a cache of helpers.
func tool(t *testing.T, cache string, args ...string) *exec.Cmd {
	cmd := harness.Tool(t, t.TempDir(), args...)
	cmd.Env = append(cmd.Env, "BERTH_HELPER_CACHE="+cache, "BERTH_HELPER=", "DAPR_COMPONENTS_SOCKETS_FOLDER="+t.TempDir())
	return cmd
}

var installing sync.Mutex

// installed returns the variable that gives a host the tested types. The helper is kept for later runs.
func installed(t *testing.T) string {
	needHelpers(t)
	var documents []string
	for i, name := range strings.Fields(tested) {
		documents = append(documents, harness.Component("c"+strconv.Itoa(i), name))
	}
	cache := filepath.Join(testenv.Root(), "bin", "tests", "helpers")
	installing.Lock()
	defer installing.Unlock()
	harness.Run(t, tool(t, cache, "components", "install", harness.Resources(t, documents...)))
	return "BERTH_HELPER_CACHE=" + cache
}

// component is [harness.Component] with the time that a server may need on a busy machine.
func component(name, componentType string, options ...string) string {
	return harness.Component(name, componentType, options...) + "  initTimeout: 2m\n"
}

// helperPIDs returns the processes that a host has started for a type, oldest first.
func helperPIDs(t *testing.T, h *harness.Host, componentType string) (pids []int) {
	for line := range strings.Lines(h.Output()) {
		if found := regexp.MustCompile(`pid=(\d+)`).FindStringSubmatch(line); found != nil && strings.Contains(line, "helper="+componentType+" ") {
			pids = append(pids, harness.Decode[int](t, found[1]))
		}
	}
	return pids
}

// killHelper kills the latest helper for a type, and waits until the host has started another.
func killHelper(t *testing.T, h *harness.Host, componentType string) {
	pids := helperPIDs(t, h, componentType)
	harness.Must(t, harness.Try(os.FindProcess(pids[len(pids)-1])).Must(t).Kill())
	testenv.Eventually(t, "the helper is started again", func() bool { return len(helperPIDs(t, h, componentType)) > len(pids) })
}

// insist posts until the answer is a success, as it is once a helper is back.
func insist(t *testing.T, h *harness.Host, path, body string) {
	t.Helper()
	testenv.Eventually(t, "POST "+path+" succeeds", func() bool { return h.Post(path, body).Status/100 == 2 })
}
