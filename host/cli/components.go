package cli

import (
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/berth/berth/host/internal/app/appspec"
	"github.com/berth/berth/host/internal/config"
	"github.com/berth/berth/host/internal/node/catalog"
	"github.com/berth/berth/host/internal/node/catalog/helper"
	"github.com/berth/berth/internal/yamlfile"
)

func init() { commands = append(commands, componentsCommand) }

func componentsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "components",
		GroupID: groupDevelop,
		Short:   "List the types of component, and install those that need a helper",
		Example: "  berth components\n  berth components install ./resources",
		Args:    cobra.NoArgs,
	}
	printer := &remote{cmd: cmd}
	cmd.Flags().BoolVar(&printer.json, "json", false, "print JSON")
	cmd.RunE = func(*cobra.Command, []string) error {
		types := catalog.Types()
		return printer.print(types, func(out io.Writer) {
			row(out, "TYPE", "SERVED BY", "ALIASES")
			for _, t := range types {
				if t.By == "helper" {
					t.By += map[bool]string{true: ", installed", false: ", not installed"}[t.Ready]
				}
				row(out, t.Type, t.By, strings.Join(t.Aliases, ", "))
			}
		})
	}

	install := &cobra.Command{
		Use:   "install PATH...",
		Short: "Build a helper with the types that some files name",
		Long: `Build a helper with the types that some files name, from Dapr's components-contrib.
A path is a folder of resources, one such file, or a run file. This needs Go, and
downloads the modules of those types. Hosts of this user then find the helper.`,
		Example: "  berth components install ./resources\n  GOOS=linux berth components install dapr.yaml --out berth-helper",
		Args:    arguments(1, math.MaxInt),
	}
	out := install.Flags().StringP("out", "o", "", "write the helper to this `file`, to go beside berth in an image, and install nothing")
	install.RunE = func(cmd *cobra.Command, paths []string) error { return installHelper(cmd, paths, *out) }
	cmd.AddCommand(install)
	return cmd
}

func installHelper(cmd *cobra.Command, paths []string, out string) error {
	var named []config.Component
	report := config.Validate(paths, func(resources *config.Resources) yamlfile.Problems {
		named = append(named, resources.Components...)
		return nil
	})
	if err := report.Problems.Err(); err != nil {
		return err
	}
	for _, problem := range report.Problems {
		if problem.Severity > yamlfile.Notice { // a document that is skipped may be one that needs a helper
			fmt.Fprintln(cmd.ErrOrStderr(), problem)
		}
	}
	if len(named) == 0 {
		return errors.New("there is no Component there; folders inside it are not searched")
	}
	var problems yamlfile.Problems
	for _, component := range named {
		problems.Add(catalog.CheckType(component))
	}
	for _, problem := range problems.Sorted() {
		fmt.Fprintln(cmd.ErrOrStderr(), problem)
	}

	types := catalog.HelperTypes(named, false, os.Environ())
	missing := notInstalled(types)
	switch {
	case len(types) == 0 && out != "":
		return errors.New("none of those components needs a helper, so there is nothing to write")
	case len(types) == 0:
		fmt.Fprintln(cmd.OutOrStdout(), "none of those components needs a helper")
	case out != "":
		return buildHelper(cmd, types, "wrote "+out, func(progress helper.Progress) error { return helper.Build(cmd.Context(), types, out, progress) })
	case len(missing) == 0:
		fmt.Fprintln(cmd.OutOrStdout(), "already installed:", namesOf(types))
	default:
		return installTypes(cmd, missing)
	}
	return nil
}

func notInstalled(types []helper.Type) []helper.Type {
	return slices.DeleteFunc(slices.Clone(types), func(t helper.Type) bool {
		_, err := helper.Find(t)
		return err == nil
	})
}

func namesOf(types []helper.Type) string {
	names := make([]string, len(types))
	for i, t := range types {
		names[i] = t.Name()
	}
	return strings.Join(names, ", ")
}

func installTypes(cmd *cobra.Command, types []helper.Type) error {
	return buildHelper(cmd, types, "installed it", func(progress helper.Progress) error { return helper.Install(cmd.Context(), types, progress) })
}

func buildHelper(cmd *cobra.Command, types []helper.Type, done string, build func(helper.Progress) error) error {
	fmt.Fprintf(cmd.ErrOrStderr(), "building a helper for %s; the first time, this takes minutes\n", namesOf(types))
	status, started := newStatusLine(cmd.ErrOrStderr()), time.Now()
	err := build(func(text string) { status.show(func() string { return text }) })
	if status.end(); err == nil {
		fmt.Fprintf(cmd.ErrOrStderr(), "%s, in %v\n", done, time.Since(started).Round(time.Second))
	}
	return err
}

// installFor builds what apps need, before a host opens their components. If it cannot,
// they start without those. It leaves it to the host to say what is wrong with their files.
func installFor(cmd *cobra.Command, apps ...appspec.Spec) error {
	var missing []helper.Type
	for _, spec := range apps {
		resources, err := config.LoadResources(spec.ResourcePaths)
		if err == nil {
			resources, err = resources.For(spec.ID, spec.Namespace)
		}
		if err != nil {
			continue
		}
		for _, t := range notInstalled(catalog.HelperTypes(resources.Components, spec.Embedded, spec.Env)) {
			if !slices.Contains(missing, t) {
				missing = append(missing, t)
			}
		}
	}
	if len(missing) > 0 {
		if err := installTypes(cmd, missing); err != nil && cmd.Context().Err() == nil {
			fmt.Fprintf(cmd.ErrOrStderr(), "warning: going on without %s: %v\n", namesOf(missing), err)
		}
	}
	return cmd.Context().Err()
}
