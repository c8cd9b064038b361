package cli

import (
	"cmp"
	"context"
	"io"
	"log/slog"
	"net"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/berth/berth/host/internal/node"
	"github.com/berth/berth/internal/version"
)

func init() { commands = append(commands, serveCommand) }

// hostFlags are those of a command that is itself a host.
type hostFlags struct {
	app          *appFlags
	log          *logFlags
	cluster      *clusterFlags
	ingress      *ingressFlags
	dataDir      string
	policies     string
	auditLog     string
	memoryBudget size
	drainSeconds int
	linger       time.Duration
}

func newHostFlags(flags *pflag.FlagSet, dataDir string) *hostFlags {
	f := &hostFlags{app: newAppFlags(flags, daprdPorts), log: newLogFlags(flags), cluster: newClusterFlags(flags), ingress: newIngressFlags(flags)}
	flags.StringVar(&f.dataDir, "data-dir", dataDir, "the `folder` for state, topics, deployments and compiled code")
	addGatekeeperFlags(flags, &f.policies, &f.auditLog)
	flags.Var(&f.memoryBudget, "memory-budget", "the memory of all wasm instances together; 0 is half of the machine's or the container's")
	flags.IntVar(&f.drainSeconds, "dapr-graceful-shutdown-seconds", int(node.DefaultDrain/time.Second), "how long work in progress has to finish")
	flags.DurationVar(&f.linger, "dapr-block-shutdown-duration", 0, "keep the API up this long after a signal, or until the app is unhealthy")
	return f
}

func (f *hostFlags) options(log io.Writer) (options node.Options, err error) {
	options = node.Options{DataDir: f.dataDir, Drain: max(time.Duration(f.drainSeconds)*time.Second, time.Millisecond)}
	options.Policies, options.AuditLog = f.policies, f.auditLog
	options.MemoryBudget = int64(f.memoryBudget)
	options.Cluster = f.cluster.options()
	if f.drainSeconds < 0 {
		options.Drain = node.DefaultDrain
	}
	if options.App, err = f.app.spec(); err != nil {
		return options, err
	}
	if options.Ingress, err = f.ingress.options(); err != nil {
		return options, err
	}
	options.Profiler = profiler()
	options.Logger, err = f.log.logger(log, cmp.Or(options.App.ID, node.DefaultAppID))
	return options, err
}

// forcedReplyWait lets the reply to a forced shutdown leave before the process ends.
const forcedReplyWait = 100 * time.Millisecond

// runHost starts a host and keeps it until a signal or its API asks for a stop.
func (f *hostFlags) runHost(ctx context.Context, options node.Options) error {
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	n, err := node.Start(ctx, options)
	if err != nil {
		if ctx.Err() != nil {
			return nil // stopped while starting
		}
		return err
	}
	ports := n.Ports()
	options.Logger.Info("berth is running", "version", version.Berth(), "app_id", options.App.ID,
		"http_port", ports.HTTP, "grpc_port", ports.GRPC, "metrics_port", ports.Metrics, "admin", n.Admin().URL, "data_dir", options.DataDir)
	go func() {
		for range hangups {
			n.Reload()
		}
	}()

	go returnMemoryWhenIdle(ctx)

	closed := make(chan error, 1)
	go func() { closed <- f.stopWhenAsked(ctx, n, options.Logger) }()
	select {
	case err = <-closed:
	case <-n.Forced():
	}
	select {
	case <-n.Forced():
		options.Logger.Warn("stopping at once, as the API was asked to")
		time.Sleep(forcedReplyWait)
		return exitCode(1)
	default:
		return err
	}
}

// stopWhenAsked blocks a stop that a signal asks for, but never one that the app does.
func (f *hostFlags) stopWhenAsked(ctx context.Context, n *node.Node, logger *slog.Logger) error {
	select {
	case <-n.Stopping():
		logger.Info("stopping")
	case <-ctx.Done():
		if logger.Info("stopping"); f.linger > 0 {
			logger.Info("the API stays up for the block duration, or until the app is unhealthy or asks for a shutdown", "duration", f.linger)
			lingering, cancel := context.WithTimeout(context.Background(), f.linger)
			defer cancel()
			go func() { <-n.Stopping(); cancel() }()
			n.Linger(lingering)
		}
	}
	return n.Close()
}

func serveCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "serve",
		GroupID: groupRun,
		Short:   "Run a host",
		Long: `Run a host. It provides statestore, pubsub and lockstore on its own embedded
store, unless the resources have a component of that kind.`,
		Example: "  berth serve\n  berth serve --app-id counter --wasm counter.wasm",
		Args:    cobra.NoArgs,
	}
	flags := cmd.Flags()
	host := newHostFlags(flags, defaultDataDir())
	adminPort := port(3510)
	flags.Var(&adminPort, "admin-port", "the admin API's port; 0 picks one")
	adminAddress := flags.String("admin-address", "127.0.0.1", "the admin API's address")
	forRun := flags.Bool("for-run", false, "serve only the apps that berth run brings, and stop after the last")
	hide(flags, "for-run")

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		log := cmd.ErrOrStderr()
		if *forRun {
			log = io.Discard // each berth run follows its own apps' logs
		}
		options, err := host.options(log)
		if err != nil {
			return err
		}
		options.App.ID, options.App.Defaults = cmp.Or(options.App.ID, node.DefaultAppID), !*forRun
		options.AdminAddress, options.AdminToken = net.JoinHostPort(*adminAddress, adminPort.String()), os.Getenv("BERTH_ADMIN_TOKEN")
		if *forRun {
			options.App.Listen, options.StopWhenEmpty = nil, true
		}
		return host.runHost(cmd.Context(), options)
	}
	return cmd
}
