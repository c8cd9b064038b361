package cli

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/spf13/cobra"
)

func init() { commands = append(commands, stopCommand) }

const (
	stopWait = time.Minute
	stopPoll = 50 * time.Millisecond
)

func stopCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "stop [APP...]",
		GroupID: groupOperate,
		Short:   "Stop apps that berth list shows, as the Dapr CLI does",
		Long:    "Stop every replica of the apps, or all that a run file started, and wait until they have gone.",
		Example: "  berth stop --app-id orders\n  berth stop -f dapr.yaml",
	}
	host := newRemote(cmd)
	appID := cmd.Flags().StringP("app-id", "a", "", "the app to stop, in place of APP")
	runFile := cmd.Flags().StringP("run-file", "f", "", "the dapr.yaml that started them, or its folder")
	cmd.RunE = func(cmd *cobra.Command, ids []string) error {
		if *appID != "" {
			ids = append(ids, *appID)
		}
		if (len(ids) == 0) == (*runFile == "") {
			return errors.New("name the apps to stop, or else their run file with -f")
		}
		running, err := host.instances(cmd.Context())
		if err != nil {
			return err
		}
		chosen, unknown := choose(running, ids, *runFile)
		for _, one := range chosen {
			if err := one.host.Call(cmd.Context(), http.MethodPost, "/instances/"+one.ID+"/stop", nil, nil); err != nil && !one.gone(cmd.Context()) {
				return fmt.Errorf("%s: %w", one.AppID, err)
			}
		}
		for _, one := range chosen {
			if err := one.awaitGone(cmd.Context()); err != nil {
				return err
			}
			fmt.Fprintf(cmd.OutOrStdout(), "app stopped successfully: %s\n", one.AppID)
		}
		return unknown
	}
	return cmd
}

// choose returns the instances that were named, and an error for each name that has none.
func choose(running []instance, ids []string, runFile string) (chosen []instance, unknown error) {
	pick := func(what string, matches func(instance) bool) {
		before := len(chosen)
		for _, one := range running {
			if matches(one) {
				chosen = append(chosen, one)
			}
		}
		if len(chosen) == before {
			unknown = errors.Join(unknown, fmt.Errorf("%s is running; see berth list", what))
		}
	}
	for _, id := range slices.Compact(slices.Sorted(slices.Values(ids))) {
		pick("no app "+id, func(one instance) bool { return one.AppID == id })
	}
	if runFile != "" {
		if info, err := os.Stat(runFile); err == nil && info.IsDir() {
			runFile = filepath.Join(runFile, "dapr.yaml")
		}
		path, _ := filepath.Abs(runFile) // if that fails, nothing matches
		pick("nothing from "+runFile, func(one instance) bool { return one.RunFile != "" && one.RunFile == path })
	}
	return chosen, unknown
}

func (i instance) gone(ctx context.Context) bool {
	left, err := instancesOf(ctx, i.host)
	return !errors.Is(err, context.DeadlineExceeded) && !slices.ContainsFunc(left, func(other instance) bool { return other.ID == i.ID })
}

func (i instance) awaitGone(ctx context.Context) error {
	for deadline := time.Now().Add(stopWait); !i.gone(ctx); time.Sleep(stopPoll) {
		if time.Now().After(deadline) {
			return fmt.Errorf("%s was asked to stop, and is still running after %v", i.AppID, stopWait)
		}
	}
	return ctx.Err()
}
