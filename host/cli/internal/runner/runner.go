// Package runner is berth run: it seats apps on a shared host, starts their
// commands, shows their output, and stops them cleanly.
package runner

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/berth/berth/host/internal/app/appspec"
	"github.com/berth/berth/host/internal/door/admin"
)

// stopPatience is how long an app has between SIGTERM and SIGKILL.
const stopPatience = 10 * time.Second

// Options say what to run.
type Options struct {
	DataDir string
	// HostArgs and HostEnv are further flags and variables for berth serve, if a host has to be started.
	HostArgs, HostEnv []string
	// Gatekeeper is given to a host that is started, and required of one that is joined.
	Gatekeeper admin.GatekeeperPaths
	// LogAsJSON is for Berth's own lines. An app's stay as it wrote them.
	LogAsJSON bool
	Apps      []App
	Stdin     io.Reader // for an app that runs alone
	Stdout    io.Writer
}

// App is one app to run.
type App struct {
	Spec appspec.Spec
	// Command is empty for a wasm app, or one that the user starts by other means.
	Command  []string
	LogLevel slog.Level
	// AppLog and HostLog say where the app's output and the host's lines about it go.
	AppLog, HostLog Destination
	// RunFile is the absolute path of the file that describes it, if one does, and RunName that file's name field.
	RunFile, RunName string
}

type run struct {
	Options
	console console
	host    *hostProcess
}

// running is an app that has its seat.
type running struct {
	App
	*attachment
	appLog, hostLog *lineWriter
}

var errHostLost = errors.New("the host has stopped")

// Run returns once every app has ended or ctx has, and all is stopped. The code
// is that of the first command that failed by itself, or 0.
func Run(ctx context.Context, options Options) (code int, err error) {
	r := &run{Options: options, console: console{out: options.Stdout, asJSON: options.LogAsJSON}}
	var apps []*running
	defer func() { r.leave(apps) }()

	// Every app has its seat before any starts, so that they can call each other at once.
	for _, app := range options.Apps {
		seated, err := r.seat(ctx, app)
		if ctx.Err() != nil && err != nil {
			return 0, nil
		}
		if err != nil {
			return 0, fmt.Errorf("%s: %w", app.Spec.ID, err)
		}
		apps = append(apps, seated)
	}

	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	var firstCode atomic.Int64
	var all sync.WaitGroup
	for _, app := range apps {
		all.Go(func() {
			code, err := r.supervise(ctx, app)
			firstCode.CompareAndSwap(0, int64(code))
			if err != nil {
				fail(failure{err})
			}
		})
	}
	all.Wait()
	if failed, ok := errors.AsType[failure](context.Cause(ctx)); ok {
		return 0, failed.error
	}
	return int(firstCode.Load()), nil
}

// failure tells the runner's own reason to stop from a signal.
type failure struct{ error }

func (r *run) seat(ctx context.Context, app App) (seated *running, err error) {
	seated = &running{App: app}
	if seated.appLog, seated.hostLog, err = r.openLogs(app); err != nil {
		return nil, err
	}
	if seated.attachment, err = r.attach(ctx, app.Spec); err != nil {
		seated.closeLogs()
		return nil, err
	}
	r.console.say(app.Spec.ID, "has its API on HTTP port %d and gRPC port %d", seated.ports.HTTP, seated.ports.GRPC)
	return seated, nil
}

func (r *run) leave(apps []*running) {
	for _, app := range apps {
		if app.detach() {
			r.awaitHostGone(app.client)
		}
		app.closeLogs()
	}
	if r.host != nil {
		r.host.forget()
	}
}

// supervise runs one app until it exits, asks to stop, or ctx ends.
func (r *run) supervise(ctx context.Context, app *running) (code int, err error) {
	asked := make(chan error, 2)
	go app.follow(asked)

	var cmd *exec.Cmd
	exited := make(chan struct{})
	if len(app.Command) > 0 {
		if cmd, err = r.start(app); err != nil {
			return 0, fmt.Errorf("%s: %w", app.Spec.ID, err)
		}
		go func() {
			defer close(exited)
			_ = cmd.Wait() // the exit code says all
		}()
	}

	app.announce(cmd)

	select {
	case <-exited:
		r.console.say(app.Spec.ID, "has exited (%v)", cmd.ProcessState)
		killTree(cmd) // whatever it left behind
		app.quiesce()
		if code = cmd.ProcessState.ExitCode(); code < 0 {
			code = 1 // a signal
		}
		return code, nil
	case err = <-asked:
	case <-ctx.Done():
	}

	// Deliveries end first, so that none fails just because the app is leaving.
	app.quiesce()
	if cmd != nil {
		stop(cmd, exited)
	}
	r.console.say(app.Spec.ID, "has stopped")
	return 0, err
}

// announce tells the host what berth list is to show. An older host does not care to know.
func (app *running) announce(cmd *exec.Cmd) {
	launch := admin.Launch{
		Command: strings.Join(app.Command, " "), CLIPID: os.Getpid(), RunFile: app.RunFile, RunName: app.RunName,
		AppLog: app.appLog.path(), HostLog: app.hostLog.path(),
	}
	if cmd != nil {
		launch.AppPID = cmd.Process.Pid
	}
	_ = app.client.Call(context.Background(), http.MethodPut, app.path+"/launch", launch, nil)
}

func stop(cmd *exec.Cmd, exited <-chan struct{}) {
	interruptTree(cmd)
	// exited also waits for the output to close, and so for an app behind a shell.
	select {
	case <-exited:
	case <-time.After(stopPatience):
	}
	killTree(cmd)
	<-exited
}

// follow shows the host's lines about the app. It sends nil when the app asks
// to shut down, and an error when the stream ends.
func (app *running) follow(asked chan<- error) {
	for {
		var event admin.AttachEvent
		if app.events.Decode(&event) != nil {
			asked <- errHostLost
			return
		}
		if event.Stop {
			asked <- nil
		}
		if line := event.Log; line != nil && line.Level >= app.LogLevel {
			// A guest's output comes this way, and nobody should have to look in a file for a warning.
			line.AppID = app.Spec.ID // the host's own warnings name no app
			app.hostLog.record(*line, line.Level >= slog.LevelWarn || app.Spec.Wasm != nil)
		}
	}
}

func (r *run) start(app *running) (*exec.Cmd, error) {
	cmd := exec.Command(app.Command[0], app.Command[1:]...)
	cmd.Dir, cmd.Env = app.Spec.Dir, append(slices.Clip(app.Spec.Env), app.environment()...)
	cmd.Stdout, cmd.Stderr = app.appLog, app.appLog
	cmd.WaitDelay = stopPatience // for a child of the app that holds its output open
	ownTree(cmd)
	if len(r.Apps) == 1 && r.Stdin != nil {
		// Through a pipe, since a process outside the terminal's own group may not read it.
		input, err := cmd.StdinPipe()
		if err != nil {
			return nil, err
		}
		go func() {
			defer input.Close()
			_, _ = io.Copy(input, r.Stdin) // it ends when either side does
		}()
	}
	return cmd, cmd.Start()
}

// environment is what Dapr's CLI tells an app.
func (app *running) environment() []string {
	env := []string{
		"APP_ID=" + app.Spec.ID,
		"DAPR_HTTP_PORT=" + strconv.Itoa(app.ports.HTTP),
		"DAPR_GRPC_PORT=" + strconv.Itoa(app.ports.GRPC),
		"DAPR_METRICS_PORT=" + strconv.Itoa(app.ports.Metrics),
	}
	process := cmp.Or(app.Spec.Process, &appspec.Process{})
	if process.Port != 0 {
		env = append(env, "APP_PORT="+strconv.Itoa(process.Port))
	}
	return append(env, "APP_PROTOCOL="+cmp.Or(process.Protocol, "http"), "APP_CHANNEL_ADDRESS="+cmp.Or(process.Address, "127.0.0.1"))
}
