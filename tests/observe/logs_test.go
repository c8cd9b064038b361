package observe

import (
	"testing"

	"github.com/berth/berth/tests/harness"
)

func TestLogsShowsEarlierLinesAndFollowsLaterOnes(t *testing.T) {
	t.Parallel()
	h := harness.ServeApp(t, harness.NewApp(t), "--enable-api-logging")
	h.Get(harness.StatePath + "/earlier").Want(204)
	logs := harness.Start(t, harness.Tool(t, t.TempDir(), "logs", "-f", "app", "--data-dir", h.DataDir))
	logs.AwaitOutput("/earlier")
	h.Get(harness.StatePath + "/later").Want(204)
	logs.AwaitOutput("/later")
	harness.WantEqual(t, logs.Stop(), 0)
}
