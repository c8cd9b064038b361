package cli

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/berth/berth/host/cli/internal/runner"
	"github.com/berth/berth/host/internal/app/appspec"
	"github.com/berth/berth/host/internal/app/wasmapp"
	"github.com/berth/berth/host/internal/config"
	"github.com/berth/berth/host/internal/door/admin"
	"github.com/berth/berth/internal/yamlfile"
)

func init() { commands = append(commands, runCommand) }

type runFlags struct {
	app                        *appFlags
	log                        *logFlags
	cluster                    *clusterFlags
	ingress                    *ingressFlags
	file, dataDir, runtimePath string
	policies, auditLog         string
}

func runCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "run [-f FILE | --app-id ID -- COMMAND...]",
		GroupID: groupRun,
		Short:   "Run apps, as the Dapr CLI does",
		Long: `Run apps, as the Dapr CLI does, all on one host. If a host is running on the data
directory they join it. Otherwise one is started, and stays until its last app leaves.`,
		Example: "  berth run -f dapr.yaml --embedded\n  berth run --app-id orders --app-port 8080 -- node app.js",
	}
	flags := cmd.Flags()
	f := &runFlags{app: newAppFlags(flags, appspec.Ports{}), log: newLogFlags(flags), cluster: newClusterFlags(flags), ingress: newIngressFlags(flags)}
	flags.StringVarP(&f.file, "run-file", "f", "", "a dapr.yaml, the folder that has one, or - for standard input")
	flags.StringVar(&f.dataDir, "data-dir", defaultDataDir(), "the host's `folder`")
	flags.StringVar(&f.runtimePath, "runtime-path", "", "the `folder` that holds .dapr (default the home folder)")
	addGatekeeperFlags(flags, &f.policies, &f.auditLog)
	addIdleFlags(flags)

	// Dapr's short flags. The set is built again, since a flag's short form is fixed when it is added.
	short := map[string]string{
		"app-id": "a", "app-port": "p", "app-protocol": "P", "config": "c", "components-path": "d",
		"dapr-http-port": "H", "dapr-grpc-port": "G", "dapr-internal-grpc-port": "I", "metrics-port": "M", "unix-domain-socket": "u",
	}
	cmd.ResetFlags()
	flags.VisitAll(func(flag *pflag.Flag) {
		flag.Shorthand = cmp.Or(flag.Shorthand, short[flag.Name])
		cmd.Flags().AddFlag(flag)
	})

	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		options := runner.Options{Stdin: cmd.InOrStdin(), Stdout: cmd.OutOrStdout(), HostArgs: []string{"--log-level", f.log.level}}
		dir, err := os.Getwd()
		if err != nil {
			return err
		}
		options.DataDir, options.LogAsJSON = filepath.Clean(inFolder(dir, cmp.Or(f.dataDir, "."))), f.log.asJSON
		options.Gatekeeper = admin.GatekeeperPaths{Policies: inFolder(dir, f.policies), AuditLog: inFolder(dir, f.auditLog)}
		if err := f.cluster.passOn(cmd.Context(), &options); err != nil {
			return err
		}
		if err := f.ingress.passOn(cmd, dir, &options); err != nil {
			return err
		}
		if f.file == "" {
			options.Apps, err = f.fromFlags(args)
		} else {
			options.Apps, err = f.fromFile(cmd, args)
		}
		if err != nil {
			return err
		}
		var specs []appspec.Spec
		for _, app := range options.Apps {
			specs = append(specs, app.Spec)
		}
		if err := installFor(cmd, specs...); err != nil {
			return err
		}
		code, err := runner.Run(cmd.Context(), options)
		if err == nil && code != 0 {
			return exitCode(code)
		}
		return err
	}
	return cmd
}

func (f *runFlags) fromFlags(command []string) ([]runner.App, error) {
	spec, err := f.app.spec()
	if err != nil {
		return nil, err
	}
	switch {
	case spec.Wasm != nil && len(command) > 0:
		return nil, errors.New("--wasm takes the place of a command; give one or the other")
	case spec.ID == "" && len(command) == 0:
		return nil, errors.New("there is nothing to run; give -f dapr.yaml, or --app-id ID -- COMMAND")
	case spec.ID == "":
		spec.ID = strings.NewReplacer(".", "-", " ", "-").Replace(filepath.Base(spec.Dir))
	}
	resources, configuration := config.InstalledPaths(f.runtimePath)
	if len(spec.ResourcePaths) == 0 {
		spec.ResourcePaths = absolute(spec.Dir, []string{resources})
	}
	if len(spec.ConfigFiles) == 0 {
		spec.ConfigFiles = absolute(spec.Dir, []string{configuration})
	}
	spec.Defaults = true
	level, err := parseLevel(f.log.level)
	return []runner.App{{Spec: spec, Command: command, LogLevel: level, AppLog: runner.Console, HostLog: runner.Console}}, err
}

func (f *runFlags) fromFile(cmd *cobra.Command, args []string) ([]runner.App, error) {
	var stray []string
	cmd.Flags().Visit(func(flag *pflag.Flag) {
		if !slices.Contains([]string{"run-file", "data-dir", "embedded", "log-level", "log-as-json", "policies", "audit-log"}, flag.Name) &&
			f.cluster.set.Lookup(flag.Name) == nil && f.ingress.set.Lookup(flag.Name) == nil {
			stray = append(stray, "--"+flag.Name)
		}
	})
	if stray = append(stray, args...); len(stray) > 0 {
		return nil, fmt.Errorf("with -f, apps are described in the file, so %s has no place", strings.Join(stray, " "))
	}
	file, err := f.readRunFile(cmd.InOrStdin())
	if err != nil {
		return nil, err
	}
	for _, warning := range file.Warnings {
		fmt.Fprintln(cmd.ErrOrStderr(), warning)
	}
	apps := make([]runner.App, len(file.Apps))
	for i, entry := range file.Apps {
		apps[i] = runner.App{
			Spec: specOfEntry(entry), Command: entry.Command, RunFile: file.Path, RunName: file.Name,
			AppLog:  cmp.Or(runner.Destination(entry.AppLogDestination), runner.FileAndConsole),
			HostLog: cmp.Or(runner.Destination(entry.DaprdLogDestination), runner.File),
		}
		apps[i].Spec.Embedded = f.app.embedded
		if apps[i].LogLevel, err = parseLevel(cmp.Or(entry.LogLevel, f.log.level)); err != nil {
			return nil, err
		}
	}
	return apps, nil
}

// readRunFile takes one on standard input for a file "-" in the working folder.
func (f *runFlags) readRunFile(stdin io.Reader) (*config.RunFile, error) {
	if f.file != "-" {
		return config.LoadRunFile(f.file)
	}
	path, err := filepath.Abs(f.file)
	if err != nil {
		return nil, err
	}
	text, err := io.ReadAll(io.LimitReader(stdin, yamlfile.MaxSize+1))
	if err != nil {
		return nil, fmt.Errorf("standard input: %w", err)
	}
	return config.ParseRunFile("standard input", path, text)
}

func specOfEntry(entry config.RunApp) appspec.Spec {
	spec := appspec.Spec{
		ID: entry.AppID, Dir: entry.AppDirPath, Env: os.Environ(), Defaults: true,
		ResourcePaths: entry.ResourcesPaths, ConfigFiles: absolute(entry.AppDirPath, []string{entry.ConfigFilePath}),
		MaxBody: int64(entry.MaxBodySize), APILogging: entry.EnableAPILogging,
		Listen: &appspec.Listen{
			Addresses: strings.FieldsFunc(entry.APIListenAddresses, func(r rune) bool { return r == ',' || r == ' ' }),
			Ports:     appspec.Ports{HTTP: entry.DaprHTTPPort, GRPC: entry.DaprGRPCPort, Metrics: entry.MetricsPort, Profile: entry.ProfilePort},
			SocketDir: entry.UnixDomainSocket, MaxHeader: int(entry.ReadBufferSize), Profiling: entry.EnableProfiling,
		},
	}
	for _, name := range slices.Sorted(maps.Keys(entry.Env)) {
		spec.Env = append(spec.Env, name+"="+entry.Env[name])
	}
	spec.Namespace = spec.Getenv("NAMESPACE")

	switch {
	case entry.Wasm != "":
		spec.Wasm = &appspec.Wasm{Path: entry.Wasm, Settings: wasmapp.Settings{
			Limits: wasmapp.LimitsOf(entry.Limits), Grants: wasmapp.Grants(entry.Grants), FreshInstance: entry.FreshInstance,
			Expose: entry.Expose, Vars: entry.Vars,
		}}
	case entry.AppPort > 0:
		spec.Process = &appspec.Process{
			Address: entry.AppChannelAddress, Port: entry.AppPort, Protocol: entry.AppProtocol, MaxConcurrency: entry.AppMaxConcurrency,
			Expose: entry.Expose,
		}
		if entry.EnableAppHealthCheck {
			spec.Process.HealthChecks = healthChecks(entry.AppHealthCheckPath, entry.AppHealthProbeInterval, entry.AppHealthProbeTimeout, entry.AppHealthThreshold)
		}
	}
	return spec
}
