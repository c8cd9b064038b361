package httpapi

import (
	"cmp"
	"encoding/base64"
	"encoding/json"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/block/jobs"
	"github.com/berth/berth/host/internal/durable/schedule"
	"github.com/berth/berth/host/internal/durable/scheduler"
	"github.com/berth/berth/host/internal/wire/fault"
	"github.com/berth/berth/host/internal/wire/jsonscan"
)

func init() {
	register(
		route{"jobs", both, "POST PUT", "/jobs/{name}", (*server).scheduleJob},
		route{"jobs", both, "GET", "/jobs/{name}", (*server).getJob},
		route{"jobs", both, "DELETE", "/jobs/{name}", (*server).deleteJob},
		route{"jobs", both, "GET", "/jobs", (*server).listJobs},
		route{"jobs", both, "DELETE", "/jobs", (*server).deleteJobs},
	)
}

// jobRequest is protobuf JSON in Dapr, so a field of two words has two spellings.
type jobRequest struct {
	Name               string          `json:"name"`
	Schedule           string          `json:"schedule"`
	DueTime            string          `json:"dueTime"`
	DueTimeSnake       string          `json:"due_time"`
	TTL                string          `json:"ttl"`
	Repeats            looseText       `json:"repeats"`
	Data               json.RawMessage `json:"data"`
	Overwrite          *bool           `json:"overwrite"`
	FailurePolicy      *failurePolicy  `json:"failurePolicy"`
	FailurePolicySnake *failurePolicy  `json:"failure_policy"`
	MissedRuns         string          `json:"missedRunPolicy"`
	MissedRunsSnake    string          `json:"missed_run_policy"`
}

type failurePolicy struct {
	Drop     *struct{}       `json:"drop,omitempty"`
	Constant *constantPolicy `json:"constant,omitempty"`
}

type constantPolicy struct {
	Interval        string      `json:"interval,omitempty"`
	MaxRetries      json.Number `json:"maxRetries,omitempty"`
	MaxRetriesSnake json.Number `json:"max_retries,omitempty"`
}

func (p *failurePolicy) parse() (policy *scheduler.FailurePolicy, err error) {
	switch {
	case p == nil:
		return nil, nil
	case (p.Drop == nil) == (p.Constant == nil):
		return nil, fault.Malformed.Errorf(`failurePolicy must hold one of "drop" and "constant"`)
	case p.Drop != nil:
		return &scheduler.FailurePolicy{Drop: true}, nil
	}
	policy = new(scheduler.FailurePolicy)
	if policy.Interval, err = time.ParseDuration(cmp.Or(p.Constant.Interval, "0s")); err != nil {
		return nil, fault.Malformed.Errorf(`failurePolicy's interval must be a duration such as "5s"`)
	}
	if text := cmp.Or(p.Constant.MaxRetries, p.Constant.MaxRetriesSnake); text != "" {
		retries, err := strconv.Atoi(text.String())
		if err != nil {
			return nil, fault.Malformed.Errorf("failurePolicy's maxRetries must be a whole number")
		}
		policy.MaxRetries = &retries
	}
	return policy, nil
}

func showFailurePolicy(policy *scheduler.FailurePolicy) *failurePolicy {
	switch {
	case policy == nil:
		return nil
	case policy.Drop:
		return &failurePolicy{Drop: &struct{}{}}
	}
	constant := &constantPolicy{Interval: strconv.FormatFloat(policy.Interval.Seconds(), 'f', -1, 64) + "s"}
	if policy.MaxRetries != nil {
		constant.MaxRetries = json.Number(strconv.Itoa(*policy.MaxRetries))
	}
	return &failurePolicy{Constant: constant}
}

func (s *server) scheduleJob(w http.ResponseWriter, r *http.Request) error {
	var in jobRequest
	err := s.readJSON(r, &in)
	if err != nil {
		return err
	}
	request := jobs.Request{Name: strings.TrimSpace(param(r, "name")), Overwrite: strings.HasPrefix(r.URL.Path, "/"+alpha[0]+"/")}
	if in.Name != "" {
		return jobs.ErrNameInBody.Errorf("Set the job name in the url only")
	}
	if in.Overwrite != nil {
		request.Overwrite = *in.Overwrite
	}
	request.Timing = schedule.Timing{Schedule: in.Schedule, DueTime: cmp.Or(in.DueTime, in.DueTimeSnake), TTL: in.TTL}
	if in.Repeats != "" {
		if request.Timing.Repeats, err = strconv.Atoi(string(in.Repeats)); err != nil || request.Timing.Repeats < 1 {
			return fault.Malformed.Errorf("repeats must be a whole number, at least 1")
		}
	}
	request.Data, request.Missed = in.Data, scheduler.MissedRuns(cmp.Or(in.MissedRuns, in.MissedRunsSnake))
	if in.Data != nil {
		request.DataType = app.JSONValueType
	}
	if request.Failure, err = cmp.Or(in.FailurePolicy, in.FailurePolicySnake).parse(); err != nil {
		return err
	}
	return noContent(w, s.Jobs.Schedule(r.Context(), s.Caller, request))
}

type jobReply struct {
	Name string `json:"name"`
	schedule.Timing
	Data          *jobData             `json:"data,omitempty"`
	FailurePolicy *failurePolicy       `json:"failurePolicy,omitempty"`
	MissedRuns    scheduler.MissedRuns `json:"missedRunPolicy,omitempty"`
}

// jobData is a protobuf Any.
type jobData struct {
	Type  string          `json:"@type"`
	Value json.RawMessage `json:"value"`
}

func showJob(job *scheduler.Task) jobReply {
	reply := jobReply{Name: job.Key, Timing: job.Timing, FailurePolicy: showFailurePolicy(job.Failure), MissedRuns: job.Missed}
	switch data := app.Unwrapped(job.Data, job.DataType); {
	case cmp.Or(job.DataType, app.JSONValueType) == app.JSONValueType && jsonscan.Valid(data):
		reply.Data = &jobData{app.JSONValueType, data}
	case job.DataType == app.StringValueType:
		reply.Data = &jobData{job.DataType, jsonscan.AppendString(nil, data)}
	case job.Data != nil:
		reply.Data = &jobData{cmp.Or(job.DataType, app.BytesValueType), jsonscan.AppendString(nil, base64.StdEncoding.AppendEncode(nil, data))}
	}
	return reply
}

func (s *server) getJob(w http.ResponseWriter, r *http.Request) error {
	job, err := s.Jobs.Get(r.Context(), s.Caller, param(r, "name"))
	if err != nil {
		return err
	}
	return writeJSON(w, http.StatusOK, showJob(job))
}

func (s *server) deleteJob(w http.ResponseWriter, r *http.Request) error {
	return noContent(w, s.Jobs.Delete(r.Context(), s.Caller, param(r, "name")))
}

func (s *server) listJobs(w http.ResponseWriter, r *http.Request) error {
	query := r.URL.Query()
	page, next, err := s.Jobs.List(r.Context(), s.Caller, query.Get("prefix"), query.Get("after"))
	if err != nil {
		return err
	}
	shown := make([]jobReply, len(page))
	for i, job := range page {
		shown[i] = showJob(job)
	}
	return writeJSON(w, http.StatusOK, struct {
		Jobs  []jobReply `json:"jobs"`
		After string     `json:"after,omitempty"`
	}{shown, next})
}

func (s *server) deleteJobs(w http.ResponseWriter, r *http.Request) error {
	query := r.URL.Query()
	if !query.Has("prefix") {
		return fault.Malformed.Errorf("name a job in the path, or several with ?prefix=")
	}
	_, err := s.Jobs.DeletePrefix(r.Context(), s.Caller, query.Get("prefix"))
	return noContent(w, err)
}
