package admin

import (
	"net/http"

	"github.com/berth/berth/host/internal/block"
)

// FailedRuns is some of an app's failed runs. After is set if there may be more.
type FailedRuns struct {
	Runs  []block.FailedRun `json:"runs"`
	After string            `json:"after,omitempty"`
}

func init() {
	routes["GET /apps/{app}/failed-runs"] = forApp(func(app *block.Sidecar, r *http.Request) (page FailedRuns, err error) {
		if page.Runs, err = app.FailedRuns(r.Context(), r.URL.Query().Get("after")); len(page.Runs) == block.FailedPage {
			page.After = page.Runs[block.FailedPage-1].ID
		}
		return page, err
	})
	routes["POST /apps/{app}/failed-runs/{id}/retry"] = forApp(func(app *block.Sidecar, r *http.Request) (JobRun, error) {
		return JobRun{r.PathValue("id")}, app.RetryFailed(r.Context(), r.PathValue("id"))
	})
	routes["DELETE /apps/{app}/failed-runs/{id}"] = forApp(func(app *block.Sidecar, r *http.Request) (JobRun, error) {
		return JobRun{r.PathValue("id")}, app.DiscardFailed(r.Context(), r.PathValue("id"))
	})
}
