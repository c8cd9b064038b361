// Package cli is the berth command. It lives under host so that it can use the
// host's internals without their being exported. Each file adds its own commands.
package cli

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/berth/berth/internal/version"
)

// The groups in which help lists commands.
const (
	groupRun     = "run"
	groupOperate = "operate"
	groupDevelop = "develop"
)

// commands holds the constructor of each top-level command.
var commands []func() *cobra.Command

// exitCode ends the command with a status, and nothing more to say.
type exitCode int

func (c exitCode) Error() string { return fmt.Sprintf("exit status %d", int(c)) }

// Main runs the command line and exits.
func Main() {
	args := os.Args[1:]
	if strings.TrimSuffix(filepath.Base(os.Args[0]), ".exe") == "daprd" {
		args = append([]string{"sidecar"}, args...)
	}
	// The first signal asks for a clean stop. The second gets the usual abrupt one.
	ctx, restore := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, restore)

	root := newRoot()
	root.SetArgs(args)
	err := root.ExecuteContext(ctx)
	if code, ok := errors.AsType[exitCode](err); ok {
		os.Exit(int(code))
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "berth:", err)
		os.Exit(1)
	}
}

func newRoot() *cobra.Command {
	root := &cobra.Command{
		Use:           "berth",
		Short:         "Dapr's building blocks in one binary, with handlers as WebAssembly",
		Example:       "  berth serve &\n  berth deploy counter.wasm --app-id counter\n  berth invoke counter incr/visits",
		Version:       version.Berth(),
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w; see %s --help", err, cmd.CommandPath())
	})
	root.AddGroup(
		&cobra.Group{ID: groupRun, Title: "Run a host:"},
		&cobra.Group{ID: groupOperate, Title: "Operate one:"},
		&cobra.Group{ID: groupDevelop, Title: "Write for one:"},
	)
	for _, command := range commands {
		cmd := command()
		if !cmd.Runnable() {
			// Otherwise a misspelt subcommand prints the help and succeeds.
			cmd.Args, cmd.RunE = cobra.NoArgs, func(cmd *cobra.Command, _ []string) error { return cmd.Help() }
		}
		root.AddCommand(cmd)
	}
	return root
}

// arguments checks the number of a command's arguments, and shows its usage if that is wrong.
func arguments(least, most int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) < least || len(args) > most {
			return fmt.Errorf("usage: %s", cmd.UseLine())
		}
		return nil
	}
}

func init() {
	commands = append(commands, func() *cobra.Command {
		return &cobra.Command{
			Use:     "version",
			Short:   "Print the version",
			Example: "  berth version",
			Args:    cobra.NoArgs,
			Run: func(cmd *cobra.Command, _ []string) {
				fmt.Fprintf(cmd.OutOrStdout(), "berth %s (Dapr API %s)\n", version.Berth(), version.Dapr)
			},
		}
	})
}
