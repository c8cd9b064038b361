package cli

import (
	"cmp"
	"io"
	"net/http"
	"net/url"

	"github.com/spf13/cobra"

	"github.com/berth/berth/host/internal/block/actors"
	"github.com/berth/berth/host/internal/door/admin"
)

func init() { commands = append(commands, actorsCommand) }

// actorsTarget is the app whose actors a command looks at.
type actorsTarget struct {
	*remote
	appID string
}

func actorsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "actors", GroupID: groupOperate, Short: "Look at an app's actors and their reminders",
		Example: "  berth actors list --app-id counter",
	}
	t := &actorsTarget{remote: newRemote(cmd)}
	cmd.PersistentFlags().StringVarP(&t.appID, "app-id", "a", "", "the app that hosts the actors (default the host's own)")
	cmd.AddCommand(t.listCommand(), t.remindersCommand())
	return cmd
}

func (t *actorsTarget) listCommand() *cobra.Command {
	return &cobra.Command{
		Use: "list", Short: "List the actor types, with how many of each are active on this host",
		Example: "  berth actors list --app-id counter", Args: arguments(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			var types []actors.Census
			if err := t.call(cmd.Context(), http.MethodGet, appPath(t.appID, "actors"), nil, &types); err != nil {
				return err
			}
			return t.print(types, func(out io.Writer) {
				row(out, "TYPE", "ACTIVE")
				for _, hosted := range types {
					row(out, hosted.Type, hosted.Count)
				}
			})
		},
	}
}

func (t *actorsTarget) remindersCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "reminders TYPE [ID]", Short: "List the reminders of a type, or of one actor",
		Example: "  berth actors reminders Counter --app-id counter", Args: arguments(1, 2),
	}
	tenant := cmd.Flags().String("tenant", "", "the tenant whose actors these are")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		var reminders []admin.Reminder
		query := url.Values{"id": args[1:], "tenant": {*tenant}}
		if err := t.call(cmd.Context(), http.MethodGet, appPath(t.appID, "actors", args[0], "reminders")+"?"+query.Encode(), nil, &reminders); err != nil {
			return err
		}
		return t.print(reminders, func(out io.Writer) {
			row(out, "ACTOR", "TENANT", "NAME", "PERIOD", "NEXT")
			for _, r := range reminders {
				row(out, r.ActorID, cmp.Or(r.Tenant, "-"), r.Name, cmp.Or(r.Period, "once"), showTime(r.NextRun))
			}
		})
	}
	return cmd
}
