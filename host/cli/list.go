package cli

import (
	"encoding/json"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"
	"go.yaml.in/yaml/v3"

	"github.com/berth/berth/host/internal/door/admin"
)

func init() { commands = append(commands, listCommand) }

// listed is an instance with the two fields that Dapr's CLI makes of its start.
type listed struct {
	admin.Instance
	Age     string `json:"age"`
	Created string `json:"created"`
}

func listCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "list",
		GroupID: groupOperate,
		Short:   "List the apps that have API ports, as the Dapr CLI does",
		Long:    "List the apps of berth run, this user's sidecars, and the host's own app. For deployed apps, see berth apps.",
		Example: "  berth list\n  berth list -o json",
		Args:    cobra.NoArgs,
	}
	host := newRemote(cmd)
	format := cmd.Flags().StringP("output", "o", "table", "table, json or yaml")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if *format != "table" && *format != "json" && *format != "yaml" {
			return fmt.Errorf("--output is table, json or yaml, not %q", *format)
		}
		instances, err := host.instances(cmd.Context())
		if err != nil {
			return err
		}
		all := make([]listed, len(instances))
		for i, one := range instances {
			all[i] = listed{one.Instance, age(time.Since(one.Started)), one.Started.Local().Format("2006-01-02 15:04.05")}
		}
		if *format == "yaml" {
			return printYAML(cmd.OutOrStdout(), all)
		}
		host.json = host.json || *format == "json"
		return host.print(all, func(out io.Writer) {
			if len(all) == 0 {
				fmt.Fprintln(out, "No instances found.")
				return
			}
			row(out, "APP ID", "HTTP PORT", "GRPC PORT", "APP PORT", "COMMAND", "AGE", "CREATED", "DAPRD PID", "CLI PID", "APP PID", "RUN_TEMPLATE_PATH")
			for _, l := range all {
				row(out, l.AppID, l.HTTPPort, l.GRPCPort, l.AppPort, fmt.Sprintf("%.40s", l.Command), l.Age, l.Created, l.HostPID, l.CLIPID, l.AppPID, l.RunFile)
			}
		})
	}
	return cmd
}

// age is a duration in its largest unit.
func age(d time.Duration) string {
	switch {
	case d >= 24*time.Hour:
		return fmt.Sprintf("%dd", d/(24*time.Hour))
	case d >= time.Hour:
		return fmt.Sprintf("%dh", d/time.Hour)
	case d >= time.Minute:
		return fmt.Sprintf("%dm", d/time.Minute)
	}
	return fmt.Sprintf("%ds", d/time.Second)
}

// printYAML goes through JSON, so that the fields have the same names in both.
func printYAML(out io.Writer, all []listed) error {
	text, err := json.Marshal(all)
	if err != nil {
		return err
	}
	var fields []map[string]any
	if err := yaml.Unmarshal(text, &fields); err != nil {
		return err
	}
	return yaml.NewEncoder(out).Encode(fields)
}
