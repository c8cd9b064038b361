package cli

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/berth/berth/host/internal/cluster/identity"
)

func caCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "ca", GroupID: groupRun, Short: "Make or rotate a cluster's authority", Example: "  berth ca init --out ca"}
	rotate := &cobra.Command{
		Use:   "rotate",
		Short: "Replace the root, with no dropped call",
		Long: `Replace the root in three steps: add, switch, retire. After each, copy the folder
to every host before taking the next. Hosts follow their folder as they run.`,
		Example: "  berth ca rotate add --ca-dir ca",
	}
	rotate.AddCommand(
		caStep("rotate ", "add", "ca-dir", "Trust a new root beside the old", identity.Folder.AddRoot,
			"Once berth cluster status shows every host with the new root, run berth ca rotate switch."),
		caStep("rotate ", "switch", "ca-dir", "Sign with the new root", identity.Folder.Switch,
			"Once every host has this folder, run berth ca rotate retire."),
		caStep("rotate ", "retire", "ca-dir", "Stop trusting the old root", identity.Folder.Retire,
			"The old root is refused by each host that has this folder."),
	)
	cmd.AddCommand(rotate, caStep("", "init", "out", "Make an authority", identity.Folder.Init,
		"Give every host a copy of the folder as --ca-dir. Keep it secret: whoever has it can act as any app."))
	return cmd
}

func caStep(parent, name, flag, short string, step func(identity.Folder) error, next string) *cobra.Command {
	cmd := &cobra.Command{Use: name + " --" + flag + " DIR", Short: short, Example: "  berth ca " + parent + name + " --" + flag + " ca", Args: cobra.NoArgs}
	dir := cmd.Flags().String(flag, "", "the authority's `folder`")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if *dir == "" {
			return fmt.Errorf("usage: %s", cmd.UseLine())
		}
		if err := step(identity.Folder(*dir)); err != nil {
			return err
		}
		fmt.Fprintf(cmd.OutOrStdout(), "Wrote %s. %s\n", *dir, next)
		return nil
	}
	return cmd
}
