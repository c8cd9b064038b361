package cli

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/berth/berth/host/cli/internal/project"
)

func init() { commands = append(commands, newCommand, buildCommand) }

func newCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "new NAME",
		GroupID: groupDevelop,
		Short:   "Make a project",
		Long:    "Make a project in a new folder, with its own copy of the SDK, so that it builds anywhere.",
		Example: "  berth new hello\n  berth new hello --lang rust",
		Args:    arguments(1, 1),
	}
	name := cmd.Flags().StringP("lang", "l", "go", "go, typescript, javascript, rust, c, assemblyscript or rego")
	_ = cmd.RegisterFlagCompletionFunc("lang", func(*cobra.Command, []string, string) (names []cobra.Completion, _ cobra.ShellCompDirective) {
		for _, language := range project.Languages {
			names = append(names, language.Name)
		}
		return names, cobra.ShellCompDirectiveNoFileComp
	}) // it fails only for a flag that is not there

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		language, err := project.Named(*name)
		if err != nil {
			return err
		}
		p, err := project.Create(args[0], language)
		if err != nil {
			return err
		}
		try := "berth invoke " + p.ID() + " hello/world"
		if p.IsPolicy() {
			try = "berth policy list"
		}
		fmt.Fprintf(cmd.OutOrStdout(), "Made %s. Next:\n\n", p.Dir)
		for _, step := range []string{"cd " + args[0], p.Test, "berth dev", try + "  # in another terminal"} {
			if step != "" {
				fmt.Fprintln(cmd.OutOrStdout(), " ", step)
			}
		}
		return nil
	}
	return cmd
}

func openProject(args []string) (project.Project, error) {
	return project.Open(append(args, ".")[0])
}

func buildCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "build [DIR]",
		GroupID: groupDevelop,
		Short:   "Compile a project to wasm",
		Example: "  berth build && berth deploy hello.wasm",
		Args:    arguments(0, 1),
	}
	output := cmd.Flags().StringP("output", "o", "", "the `file` to write (default NAME.wasm in the project)")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		p, err := openProject(args)
		if err != nil {
			return err
		}
		if p.IsPolicy() {
			// In a hidden folder, or the next build would read it as one of the policies.
			path := cmp.Or(*output, filepath.Join(p.Dir, ".build", p.ID()+".tar.gz"))
			if err := os.MkdirAll(filepath.Dir(path), 0o777); err != nil {
				return err
			}
			return buildPolicies(cmd, []string{p.Dir}, path)
		}
		path := cmp.Or(*output, filepath.Join(p.Dir, p.ID()+".wasm"))
		if err := p.Build(cmd.Context(), path, cmd.ErrOrStderr()); err != nil {
			return err
		}
		info, err := os.Stat(path)
		if err == nil {
			fmt.Fprintf(cmd.OutOrStdout(), "wrote %s (%d KiB)\n", path, (info.Size()+1023)>>10)
		}
		return err
	}
	return cmd
}
