package cli

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/berth/berth/host/internal/door/admin"
	"github.com/berth/berth/host/internal/durable/schedule"
	"github.com/berth/berth/host/internal/durable/scheduler"
)

func init() { commands = append(commands, jobsCommand) }

// jobsTarget is the app whose jobs a command works on.
type jobsTarget struct {
	*remote
	appID string
}

func jobsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "jobs", GroupID: groupOperate, Short: "Schedule, watch and stop an app's jobs",
		Example: "  berth jobs list --app-id counter",
	}
	t := &jobsTarget{remote: newRemote(cmd)}
	cmd.PersistentFlags().StringVarP(&t.appID, "app-id", "a", "", "the app whose jobs these are (default the host's own)")
	cmd.AddCommand(
		t.scheduleCommand(), t.listCommand(), t.historyCommand(), t.deleteCommand(),
		t.failedCommand(),
		t.changeFailedCommand("retry", "Run failed jobs and reminders again", "retried", http.MethodPost, "retry"),
		t.changeFailedCommand("discard", "Delete failed runs of jobs and reminders", "discarded", http.MethodDelete),
		t.runCommand("run", "Run a job now, leaving its schedule as it is", "started"),
		t.runCommand("cancel", "Cancel a job's run that is in progress; later runs go ahead", "cancelled"),
	)
	return cmd
}

func (t *jobsTarget) scheduleCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "schedule NAME [SCHEDULE]", Short: "Create a job", Args: arguments(1, 2),
		Example: `  berth jobs schedule report "CRON_TZ=Europe/Lisbon 0 30 9 * * MON-FRI" --app-id counter
  berth jobs schedule soon --due-time 10s --data '{"to":"ann"}' --app-id counter`,
	}
	type constant struct {
		Interval   string `json:"interval"`
		MaxRetries *int   `json:"maxRetries,omitempty"`
	}
	var job struct {
		schedule.Timing
		Data      json.RawMessage     `json:"data,omitempty"`
		Overwrite bool                `json:"overwrite"`
		Missed    string              `json:"missedRunPolicy,omitempty"`
		Failure   map[string]constant `json:"failurePolicy,omitempty"`
	}
	flags := cmd.Flags()
	flags.StringVar(&job.Schedule, "schedule", "", "six-field cron, @daily or the like, an interval, or one RFC 3339 time")
	flags.StringVar(&job.DueTime, "due-time", "", "the first run: a time, or a duration from now")
	flags.StringVar(&job.TTL, "ttl", "", "when the runs end: a time, or a duration")
	flags.IntVar(&job.Repeats, "repeats", 0, "the number of runs (default no limit)")
	flags.StringVar(&job.Missed, "missed-runs", "", "what to do about runs that were missed: once (the default), skip or all")
	flags.BoolVar(&job.Overwrite, "overwrite", false, "replace a job of the same name")
	data := flags.StringP("data", "d", "", "the payload: JSON, text, @FILE, or @- for standard input")
	retries := flags.Int("retries", 3, "how often to retry a run that fails; -1 for no limit")
	interval := flags.Duration("retry-interval", time.Second, "the wait before a retry")

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if len(args) > 1 {
			job.Schedule = args[1]
		}
		if *data != "" {
			payload, err := readData(cmd, *data)
			if err != nil {
				return err
			}
			job.Data = asJSON(payload)
		}
		if flags.Changed("retries") || flags.Changed("retry-interval") {
			if *retries < 0 {
				retries = nil
			}
			job.Failure = map[string]constant{"constant": {interval.String(), retries}}
		}
		if err := t.call(cmd.Context(), http.MethodPost, appPath(t.appID, "api", "v1.0", "jobs", args[0]), job, nil); err != nil {
			return err
		}
		jobs, _, err := t.list(cmd, args[0], 1)
		if err != nil || len(jobs) == 0 || jobs[0].Name != args[0] {
			jobs = []admin.Job{{Name: args[0], Timing: job.Timing}} // it is stored, and may have run already
		}
		return t.print(jobs[0], func(out io.Writer) { row(out, "scheduled "+args[0]+"; next run: "+showTime(jobs[0].NextRun)) })
	}
	return cmd
}

func (t *jobsTarget) list(cmd *cobra.Command, prefix string, limit int) (jobs []admin.Job, more bool, err error) {
	jobs = []admin.Job{}
	for query := (url.Values{"prefix": {prefix}}); ; {
		var page admin.JobPage
		if err := t.call(cmd.Context(), http.MethodGet, appPath(t.appID, "jobs")+"?"+query.Encode(), nil, &page); err != nil {
			return nil, false, err
		}
		if jobs = append(jobs, page.Jobs...); limit > 0 && len(jobs) > limit {
			return jobs[:limit], true, nil
		}
		if query.Set("after", page.After); page.After == "" {
			return jobs, false, nil
		}
	}
}

func (t *jobsTarget) listCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "list [PREFIX]", Short: "List jobs with their next run", Example: "  berth jobs list --app-id counter", Args: arguments(0, 1)}
	limit := cmd.Flags().Int("limit", 1000, "the most jobs to list; 0 for all")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		jobs, more, err := t.list(cmd, append(args, "")[0], *limit)
		if err != nil {
			return err
		}
		if more {
			cmd.PrintErrf("showing the first %d jobs; --limit 0 shows all\n", *limit)
		}
		return t.print(jobs, func(out io.Writer) {
			if len(jobs) == 0 {
				fmt.Fprintln(out, "no jobs; each app has its own, and --app-id chooses the app")
				return
			}
			row(out, "NAME", "SCHEDULE", "STATUS", "NEXT RUN", "RUNS")
			for _, job := range jobs {
				row(out, job.Name, cmp.Or(job.Schedule, "once"), job.Status, showTime(job.NextRun), job.Runs)
			}
		})
	}
	return cmd
}

func (t *jobsTarget) historyCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "history [NAME]", Short: "Show the latest runs, newest first", Example: "  berth jobs history report --app-id counter", Args: arguments(0, 1)}
	limit := cmd.Flags().Int("limit", 50, "the most attempts to show")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		var history []scheduler.Attempt
		query := url.Values{"name": args, "limit": {strconv.Itoa(*limit)}}
		if err := t.call(cmd.Context(), http.MethodGet, appPath(t.appID, "job-history")+"?"+query.Encode(), nil, &history); err != nil {
			return err
		}
		return t.print(history, func(out io.Writer) {
			row(out, "NAME", "RUN", "ATTEMPT", "STATUS", "SCHEDULED", "STARTED", "ERROR")
			for _, a := range history {
				row(out, a.Name, a.RunID, a.Attempt, a.Status, showTime(a.ScheduledAt), showTime(a.StartedAt), fmt.Sprintf("%.200s", a.Error))
			}
		})
	}
	return cmd
}

func (t *jobsTarget) runCommand(verb, short, done string) *cobra.Command {
	return &cobra.Command{
		Use: verb + " NAME", Short: short, Example: "  berth jobs " + verb + " report --app-id counter", Args: arguments(1, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			var run admin.JobRun
			if err := t.call(cmd.Context(), http.MethodPost, appPath(t.appID, "jobs", args[0], verb), nil, &run); err != nil {
				return err
			}
			return t.print(run, func(out io.Writer) { row(out, done+" run "+run.RunID) })
		},
	}
}

func (t *jobsTarget) deleteCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "delete NAME", Short: "Delete a job, or all with a prefix", Args: arguments(0, 1),
		Example: "  berth jobs delete report --app-id counter\n  berth jobs delete --prefix report- --app-id counter",
	}
	prefix := cmd.Flags().String("prefix", "", "delete every job whose name starts with this")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		path := appPath(t.appID, append([]string{"jobs"}, args...)...)
		if byPrefix := cmd.Flags().Changed("prefix"); byPrefix == (len(args) == 1) {
			return errors.New("give a job's name or --prefix, and not both")
		} else if byPrefix {
			path += "?prefix=" + url.QueryEscape(*prefix)
		}
		var deleted admin.JobsDeleted
		if err := t.call(cmd.Context(), http.MethodDelete, path, nil, &deleted); err != nil {
			return err
		}
		return t.print(deleted, func(out io.Writer) { fmt.Fprintf(out, "jobs deleted: %d\n", deleted.Count) })
	}
	return cmd
}

// showTime keeps the time's own zone.
func showTime(t time.Time) string {
	if t.IsZero() {
		return "-"
	}
	return t.Format(time.RFC3339)
}
