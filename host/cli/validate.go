package cli

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/berth/berth/host/internal/config"
	"github.com/berth/berth/host/internal/node/catalog"
	"github.com/berth/berth/internal/yamlfile"
)

func init() { commands = append(commands, validateCommand) }

var severityNames = map[yamlfile.Severity]string{yamlfile.Notice: "note", yamlfile.Suspect: "warning", yamlfile.Invalid: "error"}

func validateCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "validate [PATH...]",
		GroupID: groupDevelop,
		Short:   "Check resource, configuration and run files",
		Long:    "Check the YAML files in folders, and those that a run file names. No component is opened.",
		Example: "  berth validate ./resources\n  berth validate dapr.yaml",
	}
	printer := &remote{cmd: cmd}
	cmd.Flags().BoolVar(&printer.json, "json", false, "print JSON")
	resources := cmd.Flags().StringArray("resources-path", nil, "a `folder` to check, as for serve")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if args = append(args, *resources...); len(args) == 0 {
			args = []string{"."}
		}
		return validate(cmd.Context(), printer, args)
	}
	return cmd
}

func validate(ctx context.Context, printer *remote, paths []string) error {
	report := config.Validate(paths, func(resources *config.Resources) yamlfile.Problems { return catalog.Check(ctx, resources) })
	if len(report.Files) == 0 && len(report.Problems) == 0 {
		return errors.New("there is no .yaml or .yml file there; folders inside it are not searched")
	}
	type problem struct {
		File     string `json:"file"`
		Line     int    `json:"line,omitempty"`
		Severity string `json:"severity"`
		Message  string `json:"message"`
	}
	answer := struct {
		Valid    bool      `json:"valid"`
		Files    []string  `json:"files"`
		Problems []problem `json:"problems"`
	}{report.Problems.Strict() == nil, report.Files, []problem{}}
	for _, p := range report.Problems {
		answer.Problems = append(answer.Problems, problem{p.File, p.Line, severityNames[p.Severity], p.Cause})
	}
	err := printer.print(answer, func(out io.Writer) {
		for _, p := range report.Problems {
			row(out, fmt.Sprintf("%s: %s: %s", p.Position, severityNames[p.Severity], p.Cause))
		}
		if answer.Valid {
			fmt.Fprintf(out, "valid; files checked: %d\n", len(report.Files))
		}
	})
	if err == nil && !answer.Valid {
		return exitCode(1)
	}
	return err
}
