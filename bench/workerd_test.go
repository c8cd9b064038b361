package bench

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

// workerdProgram is empty until npm ci has run in bench/peers.
func workerdProgram() string {
	path, _ := exec.LookPath(filepath.Join(testenv.Root(), "bench/peers/node_modules/@cloudflare/workerd-linux-64/bin/workerd"))
	return path
}

// workerd is Cloudflare's runtime, on loopback, with copies of one app.
type workerd struct {
	harness.API
	*harness.Process
	dir, address string
}

// With many apps, a worker in front chooses one by the query. Its network reaches nothing.
const (
	workerdRouter = `export default { fetch: (request, apps) => apps[new URL(request.url).search.slice(1).replace("-", "")].fetch(request) }`
	workerdConfig = `using Workerd = import "/workerd/workerd.capnp";
const config :Workerd.Config = (
  services = [%s (name = "internet", network = (allow = []))],
  sockets = [(name = "http", address = %q, http = (), service = %q)]);
`
	workerdService = `(name = "%[1]s", worker = (compatibilityDate = "2026-01-01", modules = [(name = "main", esModule = embed "%[1]s.js")], bindings = [%[2]s])),` + "\n"
)

// newWorkerd bundles a project with its own esbuild, and writes a configuration. It returns nil without workerd.
func newWorkerd(b *testing.B, project string, apps int) *workerd {
	if workerdProgram() == "" {
		b.Log("run npm ci in bench/peers to compare with workerd")
		return nil
	}
	esbuild := exec.Command(filepath.Join(project, "node_modules/.bin/esbuild"), "src/index.ts", "--bundle", "--format=esm", "--log-level=error")
	esbuild.Dir = project
	script, port := harness.Run(b, esbuild), testenv.FreePort(b)
	w := &workerd{API: harness.NewAPI(b, port), dir: b.TempDir(), address: fmt.Sprint("127.0.0.1:", port)}

	var services, bindings strings.Builder
	for i := range apps {
		harness.WriteFile(b, filepath.Join(w.dir, appName(i)+".js"), strings.Replace(script, appName(0), appName(i), 1))
		fmt.Fprintf(&services, workerdService, appName(i), "")
		fmt.Fprintf(&bindings, "(name = %q, service = %q),", strings.Replace(appName(i), "-", "", 1), appName(i))
	}
	front := appName(0)
	if apps > 1 {
		front = "router"
		harness.WriteFile(b, filepath.Join(w.dir, "router.js"), workerdRouter)
		fmt.Fprintf(&services, workerdService, front, bindings.String())
	}
	harness.WriteFile(b, filepath.Join(w.dir, "config.capnp"), fmt.Sprintf(workerdConfig, services.String(), w.address, front))
	return w
}

// start returns once workerd answers, which is after it has loaded every app.
func (w *workerd) start(b *testing.B) {
	cmd := exec.Command(workerdProgram(), "serve", "config.capnp")
	cmd.Dir, cmd.Env = w.dir, []string{"HOME=" + w.dir, "PWD=" + w.dir, "PATH=" + os.Getenv("PATH")}
	w.Process = harness.Start(b, cmd)
	testenv.Eventually(b, "workerd listens", func() bool {
		if w.Exited() {
			b.Fatal("workerd has exited")
		}
		conn, err := net.Dial("tcp", w.address)
		return err == nil && conn.Close() == nil
	})
	w.call(0)
}

func (w *workerd) call(app int) { w.Get("/name?" + appName(app)).WantBody(appName(app)) }
