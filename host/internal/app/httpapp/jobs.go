package httpapp

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/durable/schedule"
	"github.com/berth/berth/host/internal/wire/fault"
	"github.com/berth/berth/host/internal/wire/jsonscan"
)

// jobDetails is the body for an app that wants more than the payload in it.
type jobDetails struct {
	Name string `json:"name"`
	schedule.Timing
	RunID       string    `json:"runId"`
	Attempt     int       `json:"attempt"`
	ScheduledAt time.Time `json:"scheduledAt"`
	Tenant      string    `json:"tenant,omitempty"`
	payload
}

// payload holds data as it is if that is JSON, and otherwise in base64.
type payload struct {
	Data   json.RawMessage `json:"data,omitempty"`
	Binary []byte          `json:"dataBase64,omitempty"`
}

func payloadOf(data []byte) payload {
	if jsonscan.Valid(data) {
		return payload{Data: data}
	}
	return payload{Binary: data}
}

// RunJob implements [app.JobRunner].
func (a *App) RunJob(ctx context.Context, job *app.Job) (err error) {
	header := job.Header()
	header.Set("Content-Type", "application/json")
	body := app.Unwrapped(job.Data, job.DataType)
	if a.options.JobDetailsInBody() {
		body, err = json.Marshal(jobDetails{job.Name, job.Timing, job.RunID, job.Attempt, job.ScheduledAt, job.Tenant, payloadOf(body)})
		if err != nil {
			return err
		}
	}
	route := "/job/" + url.PathEscape(job.Name)
	status, reply, err := a.callback(ctx, http.MethodPost, route, header, body)
	switch {
	case err != nil:
		return err
	case status == http.StatusNotFound:
		return &fault.StatusError{Status: status, Detail: fmt.Sprintf("the app has no handler for job %s: POST %s answered 404", job.Name, route)}
	case status/100 != 2:
		// The scheduler cuts the text to its own limit.
		return &fault.StatusError{Status: status, Detail: strings.TrimSpace(fmt.Sprintf("the app answered %d: %.8000s", status, reply))}
	}
	return nil
}
