package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/berth/berth/host/internal/node"
	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/internal/version"
)

func init() { commands = append(commands, sidecarCommand) }

// daprd's flags that concern a control plane, or a part that Berth does not have.
var (
	idleFlags = []string{
		"mode", "control-plane-address", "control-plane-trust-domain", "control-plane-namespace",
		"sentry-address", "sentry-request-jwt-audiences", "placement-host-address", "actors-service",
		"reminders-service", "actors-disseminate-timeout", "scheduler-host-address", "scheduler-job-streams",
		"dapr-internal-grpc-port", "dapr-internal-grpc-listen-address", "hot-reload-reconcile-interval",
		"app-binding-options-timeout",
	}
	idleSwitches = []string{"enable-mtls", "disable-builtin-k8s-secret-store"}
)

// addIdleFlags accepts the flags that have nothing to do, and returns a function that lists those given.
func addIdleFlags(flags *pflag.FlagSet) (given func() []string) {
	for _, name := range idleFlags {
		flags.String(name, "", "")
	}
	for _, name := range idleSwitches {
		flags.Bool(name, false, "")
	}
	all := slices.Concat(idleFlags, idleSwitches)
	hide(flags, all...)
	return func() []string {
		return slices.DeleteFunc(all, func(name string) bool {
			flag := flags.Lookup(name)
			return slices.Contains([]string{"", "false", "standalone"}, flag.Value.String())
		})
	}
}

// sidecarFlags are those of daprd that serve does not have.
type sidecarFlags struct {
	*hostFlags
	publicPort                port
	publicAddress             string
	origins, skipped          []string
	maxBodyMiB, maxHeaderKiB  int
	logFile                   string
	version, buildInfo, await bool
	idle                      func() []string
}

func sidecarCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "sidecar",
		GroupID: groupRun,
		Short:   "Stand in for daprd",
		Long: `Stand in for daprd. Every flag of daprd is accepted, with one dash or two; those
that need a control plane are named once in the log. A binary named daprd runs
this command.`,
		Example:            "  berth sidecar --app-id orders --app-port 8080 --resources-path ./components",
		DisableFlagParsing: true,
	}
	flags := cmd.Flags()
	f := &sidecarFlags{hostFlags: newHostFlags(flags, ""), idle: addIdleFlags(flags)}
	flags.Var(&f.publicPort, "dapr-public-port", "a port that serves only health and metadata")
	flags.StringVar(&f.publicAddress, "dapr-public-listen-address", "", "its address (default all, for probes)")
	flags.StringSliceVar(&f.origins, "allowed-origins", nil, "`origins` that may call the API from a browser")
	flags.StringSliceVar(&f.skipped, "disable-init-endpoints", nil, "of the app's config and subscribe `routes`, those not to call")
	flags.IntVar(&f.maxBodyMiB, "dapr-http-max-request-size", 0, "")
	flags.IntVar(&f.maxHeaderKiB, "dapr-http-read-buffer-size", 0, "")
	flags.StringVar(&f.logFile, "log-file", "", "log to this `file`")
	flags.BoolVar(&f.version, "version", false, "print the version of Dapr's API that is served")
	flags.BoolVar(&f.buildInfo, "build-info", false, "print how this binary was built")
	flags.BoolVar(&f.await, "wait", false, "wait until the sidecar on --dapr-http-port is up")
	hide(flags, "dapr-http-max-request-size", "dapr-http-read-buffer-size")

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if err := flags.Parse(withTwoDashes(flags, args)); err != nil {
			return cmd.FlagErrorFunc()(cmd, err)
		}
		switch help, _ := flags.GetBool("help"); {
		case help:
			return cmd.Help()
		case f.version:
			fmt.Fprintln(cmd.OutOrStdout(), version.Dapr)
		case f.buildInfo:
			fmt.Fprintf(cmd.OutOrStdout(), "Version: %s\nBerth: %s\nGo: %s\n", version.Dapr, version.Berth(), runtime.Version())
		case f.await:
			return awaitSidecar(cmd.Context(), f.app.http)
		default:
			return f.run(cmd)
		}
		return nil
	}
	return cmd
}

// withTwoDashes rewrites Go-style flags such as -app-id, leaving values alone.
func withTwoDashes(flags *pflag.FlagSet, args []string) []string {
	args = slices.Clone(args)
	for i := 0; i < len(args); i++ {
		name, _, hasValue := strings.Cut(strings.TrimLeft(args[i], "-"), "=")
		if !strings.HasPrefix(args[i], "-") || len(name) < 2 {
			continue
		}
		args[i] = "--" + strings.TrimLeft(args[i], "-")
		if flag := flags.Lookup(name); flag != nil && flag.NoOptDefVal == "" && !hasValue {
			i++
		}
	}
	return args
}

func (f *sidecarFlags) run(cmd *cobra.Command) error {
	log := cmd.OutOrStdout() // as daprd does
	if f.logFile != "" {
		file, err := os.OpenFile(f.logFile, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
		if err != nil {
			return err
		}
		defer file.Close()
		log = file
	}
	options, err := f.options(log)
	if err != nil {
		return err
	}
	if err := f.apply(cmd.Flags(), &options); err != nil {
		return err
	}
	if idle := f.idle(); len(idle) > 0 {
		options.Logger.Info("these flags are ignored, since Berth needs no control plane", "flags", "--"+strings.Join(idle, " --"))
	}
	return f.runHost(cmd.Context(), options)
}

func (f *sidecarFlags) apply(flags *pflag.FlagSet, options *node.Options) error {
	spec := &options.App
	if spec.ID == "" {
		return errors.New("--app-id is required")
	}
	options.Sidecar, options.RegistryDir = true, os.Getenv("BERTH_REGISTRY_DIR")
	spec.Defaults = options.Cluster.URL != ""
	if options.DataDir == "" {
		options.DataDir = filepath.Join(defaultDataDir(), "sidecars", cmp.Or(spec.Namespace, scope.DefaultNamespace), spec.ID)
	}
	if f.publicPort != 0 {
		spec.Listen.Public = net.JoinHostPort(f.publicAddress, f.publicPort.String())
	}
	spec.Listen.Origins = f.origins
	if f.maxBodyMiB != 0 && !flags.Changed("max-body-size") {
		spec.MaxBody = max(int64(f.maxBodyMiB)<<20, -1)
	}
	spec.Listen.MaxHeader = max(spec.Listen.MaxHeader, f.maxHeaderKiB<<10)
	if spec.Process != nil {
		spec.Process.SkipSubscribe, spec.Process.SkipConfig = slices.Contains(f.skipped, "subscribe"), slices.Contains(f.skipped, "config")
	}
	return nil
}

// awaitSidecar is daprd's --wait, which holds a pod's other containers back.
func awaitSidecar(ctx context.Context, httpPort port) error {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://127.0.0.1:"+strconv.Itoa(int(httpPort))+"/v1.0/healthz/outbound", nil)
	if err != nil {
		return err
	}
	for {
		if response, err := http.DefaultClient.Do(request); err == nil {
			if response.Body.Close(); response.StatusCode == http.StatusNoContent {
				return nil
			}
		}
		select {
		case <-time.After(100 * time.Millisecond):
		case <-ctx.Done():
			return fmt.Errorf("no sidecar came up on port %d", httpPort)
		}
	}
}
