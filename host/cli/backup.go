package cli

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"

	"github.com/spf13/cobra"

	"github.com/berth/berth/host/internal/door/admin"
	"github.com/berth/berth/host/internal/node"
)

func init() { commands = append(commands, exportCommand, importCommand) }

func exportCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "export FILE",
		GroupID: groupOperate,
		Short:   "Back up a data directory or a cluster on PostgreSQL, even while it serves",
		Long: `Back up a data directory, or a cluster on PostgreSQL, as it is at one instant: state,
topics, jobs, reminders, deployments and policies. Hosts may be running.
FILE may be - for standard output.`,
		Example: "  berth export backup.berth\n  berth export backup.berth --cluster postgres://berth@localhost/berth",
		Args:    arguments(1, 1),
	}
	host := newRemote(cmd)
	hide(cmd.PersistentFlags(), "json")
	url := cmd.Flags().String("cluster", "", "the `URL` of a cluster's PostgreSQL, to read it without a host")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		write := func(to io.Writer) error {
			if *url != "" {
				return node.ExportCluster(cmd.Context(), *url, to)
			}
			backup, err := host.open(cmd.Context(), http.MethodGet, "/export", nil, nil)
			if errors.Is(err, admin.ErrNoHost) && host.url == "" {
				return node.Export(host.dataDir, to)
			} else if err != nil {
				return err
			}
			defer backup.Close()
			_, err = io.Copy(to, backup)
			return err
		}
		if args[0] == "-" {
			return write(cmd.OutOrStdout())
		}
		return writeWhole(args[0], write)
	}
	return cmd
}

func importCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "import FILE",
		GroupID: groupOperate,
		Short:   "Restore a backup to a new data directory, or move it to a cluster",
		Long: `Restore a backup from berth export to a new data directory, or move it to a
Redis or PostgreSQL that no host has used yet. FILE may be - for standard input.`,
		Example: "  berth import backup.berth --data-dir restored\n  berth import backup.berth --cluster redis://localhost:6379",
		Args:    arguments(1, 1),
	}
	dataDir := cmd.Flags().String("data-dir", defaultDataDir(), "the `folder` to restore to")
	url := cmd.Flags().String("cluster", "", "the `URL` of the Redis or PostgreSQL to move to (default $"+clusterVariable+")")
	cmd.MarkFlagsMutuallyExclusive("data-dir", "cluster")
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		backup := cmd.InOrStdin()
		if args[0] != "-" {
			file, err := os.Open(args[0])
			if err != nil {
				return err
			}
			defer file.Close()
			backup = file
		}
		where := *dataDir
		if url := cmp.Or(*url, os.Getenv(clusterVariable)); url != "" && !cmd.Flags().Changed("data-dir") {
			where, err = "the cluster's store", node.ImportToCluster(cmd.Context(), url, backup)
		} else {
			err = node.Import(*dataDir, backup)
		}
		if err == nil {
			fmt.Fprintf(cmd.OutOrStdout(), "Imported to %s.\n", where)
		}
		return err
	}
	return cmd
}
