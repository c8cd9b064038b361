package tests

import (
	"testing"

	"github.com/berth/berth/tests/harness"
)

func TestLogsShowsEarlierLinesAndFollowsLaterOnes(t *testing.T) {
	t.Parallel()
	h := serveApp(t, harness.NewApp(t), "--enable-api-logging")
	h.Get(statestore + "/earlier").Want(204)
	logs := harness.Start(t, harness.Tool(t, t.TempDir(), "logs", "-f", "app", "--data-dir", h.DataDir))
	logs.AwaitOutput("/earlier")
	h.Get(statestore + "/later").Want(204)
	logs.AwaitOutput("/later")
	wantEqual(t, logs.Stop(), 0)
}
