package cli

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"

	"github.com/spf13/cobra"

	"github.com/berth/berth/host/internal/block"
	"github.com/berth/berth/host/internal/door/admin"
)

func (t *jobsTarget) failedRuns(cmd *cobra.Command) ([]block.FailedRun, error) {
	runs := []block.FailedRun{}
	for after, more := "", true; more; more = after != "" {
		var page admin.FailedRuns
		if err := t.call(cmd.Context(), http.MethodGet, appPath(t.appID, "failed-runs")+"?after="+url.QueryEscape(after), nil, &page); err != nil {
			return nil, err
		}
		runs, after = append(runs, page.Runs...), page.After
	}
	slices.SortStableFunc(runs, func(a, b block.FailedRun) int { return a.FailedAt.Compare(b.FailedAt) })
	return runs, nil
}

func (t *jobsTarget) failedCommand() *cobra.Command {
	return &cobra.Command{
		Use: "failed", Short: "List the runs of jobs and reminders that have used up their attempts",
		Example: "  berth jobs failed --app-id counter", Args: arguments(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			runs, err := t.failedRuns(cmd)
			if err != nil {
				return err
			}
			return t.print(runs, func(out io.Writer) {
				if len(runs) == 0 {
					fmt.Fprintln(out, "no failed runs; each app has its own, and --app-id chooses the app")
					return
				}
				row(out, "ID", "NAME", "OF", "ATTEMPTS", "FAILED", "ERROR")
				for _, run := range runs {
					of := run.Kind
					if run.ActorType != "" {
						of = "actor " + run.ActorType + "/" + run.ActorID
					}
					row(out, run.ID, run.Name, of, run.Attempts, showTime(run.FailedAt), fmt.Sprintf("%.200s", run.Error))
				}
			})
		},
	}
}

// changeFailedCommand makes a request for each run that is named, at the run's path and then the suffix.
func (t *jobsTarget) changeFailedCommand(verb, short, done, method string, suffix ...string) *cobra.Command {
	cmd := &cobra.Command{Use: verb + " [ID...]", Short: short, Example: "  berth jobs " + verb + " --all --app-id counter"}
	all := cmd.Flags().Bool("all", false, "every run that berth jobs failed lists")
	cmd.RunE = func(cmd *cobra.Command, ids []string) error {
		if *all == (len(ids) > 0) {
			return errors.New("give ids from berth jobs failed, or --all, and not both")
		}
		if *all {
			runs, err := t.failedRuns(cmd)
			if err != nil {
				return err
			}
			for _, run := range runs {
				ids = append(ids, run.ID)
			}
		}
		for i, id := range ids {
			if err := t.call(cmd.Context(), method, appPath(t.appID, append([]string{"failed-runs", id}, suffix...)...), nil, nil); err != nil {
				return fmt.Errorf("%w (%d before it were %s)", err, i, done)
			}
		}
		return t.print(map[string]int{done: len(ids)}, func(out io.Writer) { fmt.Fprintf(out, "runs %s: %d\n", done, len(ids)) })
	}
	return cmd
}
