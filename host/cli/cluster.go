package cli

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/berth/berth/host/cli/internal/runner"
	"github.com/berth/berth/host/internal/cluster"
	"github.com/berth/berth/host/internal/cluster/identity"
	"github.com/berth/berth/host/internal/door/admin"
	"github.com/berth/berth/host/internal/node"
	"github.com/berth/berth/host/internal/wire/fault"
)

func init() { commands = append(commands, clusterCommand, caCommand) }

// clusterVariable can stand in for --cluster, which keeps a password out of the list of processes.
const clusterVariable = "BERTH_CLUSTER"

// clusterFlags are those that make a host one of many.
type clusterFlags struct {
	given node.ClusterOptions
	set   *pflag.FlagSet
}

func newClusterFlags(flags *pflag.FlagSet) *clusterFlags {
	f := &clusterFlags{set: pflag.NewFlagSet("cluster", pflag.ContinueOnError)}
	f.set.StringVar(&f.given.URL, "cluster", "", "join the hosts that share the Redis or PostgreSQL at this `URL` (default $"+clusterVariable+")")
	f.set.StringVar(&f.given.CADir, "ca-dir", "", "the `folder` of the cluster's authority, from berth ca init")
	f.set.StringVar(&f.given.WorkloadAPI, "workload-api", "", "take certificates from the SPIFFE Workload API at this `address`")
	f.set.DurationVar(&f.given.CertLifetime, "cert-lifetime", identity.DefaultLifetime, "how long an app's certificate from --ca-dir lasts")
	f.set.StringVar(&f.given.Listen, "cluster-listen", "", "the `address` and port for other hosts' calls (default loopback, any port)")
	f.set.StringVar(&f.given.Advertise, "cluster-advertise", "", "the `address` at which other hosts reach that port, if it differs")
	f.set.DurationVar(&f.given.Lease, "cluster-lease", cluster.DefaultLease, "how long a silent host keeps its actors and runs")
	flags.AddFlagSet(f.set)
	return f
}

func (f *clusterFlags) options() node.ClusterOptions {
	options := f.given
	options.URL = cmp.Or(options.URL, os.Getenv(clusterVariable))
	return options
}

// passOn gives the flags to the host that berth run starts, and refuses to join one that is in no cluster.
func (f *clusterFlags) passOn(ctx context.Context, to *runner.Options) error {
	options := f.options()
	if err := options.Check(); err != nil || options.URL == "" {
		return err
	}
	if running, err := admin.Find(to.DataDir); err == nil && fault.KindOf(running.Call(ctx, http.MethodGet, "/cluster", nil, nil)).Missing() {
		return fmt.Errorf("the host on %s is not in a cluster; stop it, or choose another --data-dir", to.DataDir)
	}
	to.HostEnv = []string{clusterVariable + "=" + options.URL}
	f.set.VisitAll(func(flag *pflag.Flag) {
		if flag.Changed && flag.Name != "cluster" {
			to.HostArgs = append(to.HostArgs, "--"+flag.Name+"="+flag.Value.String())
		}
	})
	return nil
}

func clusterCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "cluster", GroupID: groupOperate, Short: "Look at a cluster", Example: "  berth cluster status"}
	host := newRemote(cmd)
	cmd.AddCommand(&cobra.Command{
		Use:     "status",
		Short:   "List the hosts, with their apps and the roots that they trust",
		Example: "  berth cluster status\n  berth cluster status --json",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			var status cluster.Status
			if err := host.call(cmd.Context(), http.MethodGet, "/cluster", nil, &status); err != nil {
				return err
			}
			return host.print(status, func(out io.Writer) { printHosts(out, status) })
		},
	})
	return cmd
}

func printHosts(out io.Writer, status cluster.Status) {
	const mostApps = 8
	row(out, "HOST", "MACHINE", "ADDRESS", "STATUS", "UP", "VERSION", "ROOTS", "APPS")
	for _, h := range status.Hosts {
		state := "serving"
		if h.LeaseLeft <= 0 {
			state = "silent"
		} else if h.Draining {
			state = "draining"
		}
		if h.ID == status.Self {
			state += " (this host)"
		}
		var apps []string
		for _, app := range h.Apps[:min(len(h.Apps), mostApps)] {
			apps = append(apps, app.ID+"."+app.Namespace)
		}
		if len(h.Apps) > mostApps {
			apps = append(apps, fmt.Sprintf("and %d more", len(h.Apps)-mostApps))
		}
		row(out, h.ID, h.Machine, h.Address, state, time.Since(h.Started).Round(time.Second), h.Version, strings.Join(h.Roots, " "), strings.Join(apps, " "))
	}
}
