package ingress

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/browser"
	"github.com/berth/berth/tests/harness"
)

func TestTheTicketServiceWorksInABrowser(t *testing.T) {
	t.Parallel()
	const example = "guests/examples/tickets"
	b, webhook, dir := browser.New(t), harness.NewApp(t), t.TempDir()
	webhook.Answer("/hook", "")
	harness.Must(t, os.CopyFS(dir, os.DirFS(filepath.Join(testenv.Root(), example))))
	token := func(who ...string) string {
		signin := exec.Command(harness.Program(t, example+"/signin"), who...)
		signin.Dir = dir
		return strings.TrimSpace(harness.Run(t, signin))
	}
	signIn := func(token, shows string) {
		t.Helper()
		b.Type("token", token)
		b.Click("Sign in")
		b.Await(shows)
	}
	file := func(title, shows string) {
		t.Helper()
		b.Type("title", title)
		b.Click("Open a ticket")
		b.Await(shows)
	}

	ann := token("ann", "acme")
	h := harness.Serve(t, open("--config", filepath.Join(dir, "config.yaml"), "--policies", filepath.Join(dir, "policies"))...)
	harness.Run(t, harness.Tool(t, dir, "deploy", harness.Guest(t, example), "--data-dir", h.DataDir,
		"--var", "OVERDUE_AFTER=1ms", "--var", "WEBHOOK="+webhook.URL+"/hook", "--allow-http", webhook.URL))
	b.Open(public(t, h).URL)
	signIn(ann+"x", "401")
	signIn(ann, "ann of acme; tickets: 0")
	file("<b>Printer</b>", "#1 <b>Printer</b>, from ann: overdue")

	signIn(token("cy", "acme"), "cy of acme; tickets: 0")
	file("Chair", "#2 Chair, from cy: overdue")
	signIn(token("ann", "globex"), "ann of globex; tickets: 0")
	file("Door", "#1 Door, from ann: overdue")

	signIn(token("bob", "acme", "agent"), "bob of acme; tickets: 2")
	b.Click("Close")
	b.Await("#2 Chair, from cy: closed")

	told := map[string]bool{}
	for _, call := range webhook.AwaitCalls("/hook", 6) {
		told[call.Body] = true
	}
	harness.WantEqual(t, len(told), 6)
}
