package cli

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/berth/berth/host/internal/door/admin"
	"github.com/berth/berth/host/internal/observe/telemetry"
)

func init() { commands = append(commands, appsCommand, logsCommand) }

func appsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "apps",
		GroupID: groupOperate,
		Short:   "List, show, remove and roll back apps",
		Example: "  berth apps\n  berth apps show orders",
		Args:    cobra.NoArgs,
	}
	host := newRemote(cmd)
	cmd.RunE = host.listApps

	rollback := &cobra.Command{
		Use: "rollback APP", Short: "Go back to an earlier version", Args: arguments(1, 1),
		Example: "  berth apps rollback orders\n  berth apps rollback orders --to 3",
	}
	to := rollback.Flags().Int("to", 0, "the `version` (default the one before the current)")
	rollback.RunE = func(cmd *cobra.Command, args []string) error {
		var app admin.App
		if err := host.call(cmd.Context(), http.MethodPost, appPath(args[0], "rollback")+"?to="+strconv.Itoa(*to), nil, &app); err != nil {
			return err
		}
		return host.printDeployed(app, "rolled back")
	}

	cmd.AddCommand(
		&cobra.Command{Use: "list", Short: "List the apps", Example: "  berth apps list --json", Args: cobra.NoArgs, RunE: host.listApps},
		&cobra.Command{Use: "show APP", Short: "Show an app's handlers, settings and versions", Example: "  berth apps show orders", Args: arguments(1, 1), RunE: host.showApp},
		&cobra.Command{
			Use: "remove APP", Aliases: []string{"rm"}, Short: "Remove a deployed app, keeping its state",
			Example: "  berth apps remove orders", Args: arguments(1, 1), RunE: host.removeApp,
		},
		rollback,
	)
	return cmd
}

func (r *remote) listApps(cmd *cobra.Command, _ []string) error {
	var apps []admin.App
	if err := r.call(cmd.Context(), http.MethodGet, "/apps", nil, &apps); err != nil {
		return err
	}
	return r.print(apps, func(out io.Writer) {
		row(out, "APP", "KIND", "STATUS", "VERSION", "INSTANCES", "APP PORT", "HTTP PORT")
		for _, app := range apps {
			row(out, app.ID, app.Kind, app.Status, orDash(app.Version), orDash(app.Instances), orDash(app.AppPort), orDash(app.HTTPPort))
		}
	})
}

func orDash(n int) string {
	if n == 0 {
		return "-"
	}
	return strconv.Itoa(n)
}

func (r *remote) showApp(cmd *cobra.Command, args []string) error {
	var app admin.App
	if err := r.call(cmd.Context(), http.MethodGet, appPath(args[0]), nil, &app); err != nil {
		return err
	}
	return r.print(app, func(out io.Writer) {
		fmt.Fprintf(out, "%s: %s, %s\n", app.ID, app.Kind, app.Status)
		printManifest(out, app)
		if s := app.Settings; s != nil {
			l := s.Limits
			row(out, "  limits", fmt.Sprintf("deadline %v, memory %v, concurrency %d, queue %d, body %v, writes %v, logs %v a second",
				l.Deadline, (*size)(&l.Memory), l.Concurrency, l.Queue, (*size)(&l.Body), (*size)(&l.Writes), (*size)(&l.Logs)))
			for i, grants := range [][]string{s.Grants.Secrets, s.Grants.Keys, s.Grants.HTTP, s.Grants.Bindings, s.Grants.SQL} {
				if len(grants) > 0 {
					row(out, []string{"  secrets", "  keys", "  http", "  bindings", "  sql"}[i], strings.Join(grants, ", "))
				}
			}
			for _, name := range slices.Sorted(maps.Keys(s.Vars)) {
				row(out, "  var", name+"="+s.Vars[name])
			}
		}
		for _, v := range slices.Backward(app.Versions) {
			text := fmt.Sprintf("%d  %.12s  %d KiB  %s", v.Number, v.Digest, v.Size>>10, v.DeployedAt.Local().Format(time.DateTime))
			if v.Number == app.Version {
				text += "  (current)"
			}
			row(out, "  version", text)
		}
	})
}

func (r *remote) removeApp(cmd *cobra.Command, args []string) error {
	if err := r.call(cmd.Context(), http.MethodDelete, appPath(args[0]), nil, nil); err != nil {
		return err
	}
	return r.print(map[string]string{"removed": args[0]}, func(out io.Writer) { fmt.Fprintln(out, "removed", args[0]) })
}

func logsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "logs APP", GroupID: groupOperate, Short: "Show an app's recent log lines",
		Example: "  berth logs -f orders", Args: arguments(1, 1),
	}
	host := newRemote(cmd)
	follow := cmd.Flags().BoolP("follow", "f", false, "go on showing new lines")
	cmd.RunE = func(cmd *cobra.Command, args []string) error { return host.printLogs(cmd.Context(), args[0], *follow) }
	return cmd
}

func (r *remote) printLogs(ctx context.Context, appID string, follow bool) error {
	path := appPath(appID, "logs")
	if follow {
		path += "?follow"
	}
	reply, err := r.open(ctx, http.MethodGet, path, nil, nil)
	if err != nil {
		return err
	}
	defer reply.Close()
	for lines, out := json.NewDecoder(reply), r.cmd.OutOrStdout(); ; {
		var line telemetry.LogLine
		switch err = lines.Decode(&line); {
		case errors.Is(err, io.EOF), ctx.Err() != nil:
			return nil
		case err != nil:
			return fmt.Errorf("the host has stopped: %w", err)
		case r.json:
			err = json.NewEncoder(out).Encode(line)
		default:
			_, err = fmt.Fprintln(out, line)
		}
		if err != nil {
			return err
		}
	}
}
