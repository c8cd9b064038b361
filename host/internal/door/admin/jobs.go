package admin

import (
	"cmp"
	"net/http"
	"strconv"
	"time"

	"github.com/berth/berth/host/internal/block"
	"github.com/berth/berth/host/internal/durable/schedule"
	"github.com/berth/berth/host/internal/durable/scheduler"
	"github.com/berth/berth/host/internal/wire/fault"
)

// Job describes a job without its payload.
type Job struct {
	Name string `json:"name"`
	schedule.Timing
	Tenant string           `json:"tenant,omitempty"`
	Status scheduler.Status `json:"status"`
	// NextRun is when the next attempt starts. It is zero while one is running, and if the TTL ends first.
	NextRun time.Time `json:"nextRun,omitzero"`
	// Attempt is the number of the running or next attempt, and Runs that of the runs that have ended.
	Attempt int `json:"attempt"`
	Runs    int `json:"runs"`
}

// JobPage is some of an app's jobs. After is set if there may be more.
type JobPage struct {
	Jobs  []Job  `json:"jobs"`
	After string `json:"after,omitempty"`
}

// JobRun names the run that was started or cancelled.
type JobRun struct {
	RunID string `json:"runId"`
}

// JobsDeleted answers a deletion by prefix.
type JobsDeleted struct {
	Count int `json:"deleted"`
}

// Jobs are scheduled through the app's own API, which this port also serves.
func init() {
	routes["GET /apps/{app}/jobs"] = forApp(listJobs)
	routes["DELETE /apps/{app}/jobs"] = forApp(func(app *block.Sidecar, r *http.Request) (JobsDeleted, error) {
		if !r.URL.Query().Has("prefix") {
			return JobsDeleted{}, fault.Malformed.Errorf("name the jobs to delete with ?prefix=")
		}
		count, err := app.Jobs.DeletePrefix(r.Context(), app.Caller, r.URL.Query().Get("prefix"))
		return JobsDeleted{count}, err
	})
	routes["DELETE /apps/{app}/jobs/{name}"] = forApp(func(app *block.Sidecar, r *http.Request) (JobsDeleted, error) {
		name := r.PathValue("name")
		if job, err := app.Jobs.Find(r.Context(), app.Caller, name); job == nil {
			return JobsDeleted{}, cmp.Or(err, fault.NotFound.Errorf("there is no job %s", name))
		}
		return JobsDeleted{1}, app.Jobs.Delete(r.Context(), app.Caller, name)
	})
	routes["POST /apps/{app}/jobs/{name}/run"] = forApp(func(app *block.Sidecar, r *http.Request) (JobRun, error) {
		runID, err := app.Jobs.RunNow(r.Context(), app.Caller, r.PathValue("name"))
		return JobRun{runID}, err
	})
	routes["POST /apps/{app}/jobs/{name}/cancel"] = forApp(func(app *block.Sidecar, r *http.Request) (JobRun, error) {
		runID, err := app.Jobs.Cancel(r.Context(), app.Caller, r.PathValue("name"))
		return JobRun{runID}, err
	})
	routes["GET /apps/{app}/job-history"] = forApp(func(app *block.Sidecar, r *http.Request) ([]scheduler.Attempt, error) {
		query := r.URL.Query()
		limit, err := strconv.Atoi(cmp.Or(query.Get("limit"), "100"))
		if err != nil || limit < 1 {
			return nil, fault.Malformed.Errorf("limit must be a whole number, at least 1")
		}
		history, err := app.Jobs.History(r.Context(), app.Caller, query.Get("name"), limit)
		return append([]scheduler.Attempt{}, history...), err
	})
}

// forApp makes a route that answers for the app which the path names.
func forApp[T any](serve func(*block.Sidecar, *http.Request) (T, error)) handler {
	return func(s *server, w http.ResponseWriter, r *http.Request) error {
		sidecar, err := s.sidecar(r)
		if err != nil {
			return err
		}
		value, err := serve(sidecar, r)
		return answer(w, value, err)
	}
}

func listJobs(app *block.Sidecar, r *http.Request) (JobPage, error) {
	query := r.URL.Query()
	tasks, next, err := app.Jobs.List(r.Context(), app.Caller, query.Get("prefix"), query.Get("after"))
	page := JobPage{Jobs: make([]Job, len(tasks)), After: next}
	for i, task := range tasks {
		current := task.Current()
		page.Jobs[i] = Job{Name: task.Key, Timing: task.Timing, Tenant: task.Tenant, Status: current.Status, Attempt: current.Attempt, Runs: task.Runs}
		if task.Run == nil && !task.Expired() {
			page.Jobs[i].NextRun = task.Next
		} else if task.Run != nil && !task.Running() {
			page.Jobs[i].NextRun = task.Due.In(task.Next.Location())
		}
	}
	return page, err
}
