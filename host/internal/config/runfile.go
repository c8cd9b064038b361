package config

import (
	"cmp"
	"path/filepath"
	"time"

	"github.com/berth/berth/internal/yamlfile"
)

// RunFile is a dapr.yaml: several apps to run together.
type RunFile struct {
	Name     string
	Path     string // absolute
	Apps     []RunApp
	Warnings yamlfile.Problems
}

// RunApp is one app, with the common section merged in and its paths absolute.
// A port that is not set is 0.
type RunApp struct {
	Position             yamlfile.Position
	AppID                string   `yaml:"appID"`
	AppDirPath           string   `yaml:"appDirPath"`
	Command              []string `yaml:"command"`
	Wasm                 string   `yaml:"wasm"` // a module to run in place of a command; it may not be built yet
	AppPort              int      `yaml:"appPort"`
	AppChannelAddress    string   `yaml:"appChannelAddress"`
	DaprHTTPPort         int      `yaml:"daprHTTPPort"`
	DaprGRPCPort         int      `yaml:"daprGRPCPort"`
	DaprInternalGRPCPort int      `yaml:"daprInternalGRPCPort"`
	MetricsPort          int      `yaml:"metricsPort"`
	ProfilePort          int      `yaml:"profilePort"`
	UnixDomainSocket     string   `yaml:"unixDomainSocket"`
	Expose               []string `yaml:"expose"` // the routes that the public may reach
	RunSettings
}

// RunSettings are those that an app may have or inherit from the common section.
type RunSettings struct {
	// ResourcesPaths and ConfigFilePath are empty if no file names them and
	// Dapr's usual places hold none.
	ResourcesPaths         []string          `yaml:"resourcesPaths"`
	ConfigFilePath         string            `yaml:"configFilePath"`
	Env                    map[string]string `yaml:"env"`
	AppProtocol            string            `yaml:"appProtocol" oneof:"http https h2c grpc grpcs"` // with appSSL applied
	AppMaxConcurrency      int               `yaml:"appMaxConcurrency"`                             // 0 for no limit
	APIListenAddresses     string            `yaml:"apiListenAddresses"`                            // separated by commas
	LogLevel               string            `yaml:"logLevel" oneof:"debug info warn error fatal panic"`
	EnableAPILogging       bool              `yaml:"enableApiLogging"`
	EnableProfiling        bool              `yaml:"enableProfiling"`
	MaxBodySize            Size              `yaml:"maxBodySize"`
	ReadBufferSize         Size              `yaml:"readBufferSize"`
	EnableAppHealthCheck   bool              `yaml:"enableAppHealthCheck"`
	AppHealthCheckPath     string            `yaml:"appHealthCheckPath"`
	AppHealthProbeInterval int               `yaml:"appHealthProbeInterval"` // seconds
	AppHealthProbeTimeout  int               `yaml:"appHealthProbeTimeout"`  // milliseconds
	AppHealthThreshold     int               `yaml:"appHealthThreshold"`
	AppLogDestination      string            `yaml:"appLogDestination" oneof:"console file fileAndConsole"`
	DaprdLogDestination    string            `yaml:"daprdLogDestination" oneof:"console file fileAndConsole"`

	// The rest apply to wasm apps only.
	Limits        Limits            `yaml:"limits"`
	Grants        Grants            `yaml:"grants"`
	FreshInstance bool              `yaml:"freshInstance"`
	Vars          map[string]string `yaml:"vars"`
}

// Limits bound a wasm app. Zero leaves the host's default.
type Limits struct {
	Deadline    time.Duration `yaml:"deadline"`
	Memory      Size          `yaml:"memory"`
	Concurrency int           `yaml:"concurrency"`
	Queue       int           `yaml:"queue"`
	Body        Size          `yaml:"body"`
	Writes      Size          `yaml:"writes"`
	Logs        Size          `yaml:"logs"`
}

// Grants name what a wasm app may reach beyond the components in its scope.
type Grants struct {
	Secrets  []string `yaml:"secrets"`
	Keys     []string `yaml:"keys"`
	HTTP     []string `yaml:"http"`
	Bindings []string `yaml:"bindings"`
	SQL      []string `yaml:"sql"`
}

// runExtras are shared settings that loading folds into others, or drops.
type runExtras struct {
	ResourcesPath string         `yaml:"resourcesPath"`
	RuntimePath   string         `yaml:"runtimePath"`
	AppSSL        bool           `yaml:"appSSL"`
	Placement     *yamlfile.Node `yaml:"placementHostAddress,unapplied"`
	Scheduler     *yamlfile.Node `yaml:"schedulerHostAddress,unapplied"`
	// Older CLIs took these two, in MiB and KiB.
	OldBodySize   *yamlfile.Node `yaml:"daprHTTPMaxRequestSize,unapplied"`
	OldBufferSize *yamlfile.Node `yaml:"daprHTTPReadBufferSize,unapplied"`
}

type runCommon struct {
	RunSettings
	runExtras
}

// LoadRunFile reads a run file, or the dapr.yaml in a folder.
func LoadRunFile(path string) (*RunFile, error) {
	if isDir(path) {
		path = filepath.Join(path, "dapr.yaml")
	}
	absolute, err := filepath.Abs(path)
	if err != nil {
		return nil, err
	}
	text, problems := yamlfile.ReadText(path)
	if problems != nil {
		return nil, problems
	}
	return ParseRunFile(path, absolute, text)
}

// ParseRunFile reads a run file's text. Messages call it name, and its paths start beside the absolute one.
func ParseRunFile(name, absolute string, text []byte) (*RunFile, error) {
	documents, problems := yamlfile.Parse(name, text)
	if len(problems) == 0 && len(documents) != 1 {
		problems.Addf(yamlfile.Position{File: name}, yamlfile.Invalid, "a run file holds one YAML document; this has %d", len(documents))
	}
	if len(documents) != 1 {
		return nil, problems
	}
	file := &RunFile{Path: absolute}
	problems.Add(file.read(documents[0]))
	if err := problems.Lenient().Err(); err != nil {
		return nil, err
	}
	file.Warnings = problems.Sorted()
	return file, nil
}

func (f *RunFile) read(document *yamlfile.Node) yamlfile.Problems {
	var m struct {
		Version float64          `yaml:"version"`
		Name    string           `yaml:"name"`
		Common  runCommon        `yaml:"common"`
		Apps    []*yamlfile.Node `yaml:"apps"`
	}
	m.Common.RunSettings = RunSettings{
		AppProtocol: "http", LogLevel: "info", MaxBodySize: 4 << 20, ReadBufferSize: 4 << 10,
		AppHealthCheckPath: "/healthz", AppHealthProbeInterval: 5, AppHealthProbeTimeout: 500, AppHealthThreshold: 3,
		AppLogDestination: "fileAndConsole", DaprdLogDestination: "file",
	}
	problems := document.Decode(&m)
	if m.Version != 1 {
		problems.Addf(positionOf(document, "version"), yamlfile.Invalid, "a run file must say version: 1")
	}
	if len(m.Apps) == 0 {
		problems.Addf(positionOf(document, "apps"), yamlfile.Invalid, "apps must list at least one app")
	}
	f.Name = m.Name
	base := filepath.Dir(f.Path)
	pathResolver{base, document.Get("common"), &problems}.shared(&m.Common.RunSettings, &m.Common.runExtras)
	for _, entry := range m.Apps {
		if entry != nil {
			f.Apps = append(f.Apps, readRunApp(entry, m.Common, base, &problems))
		}
	}
	problems.Add(f.clashes())
	return problems
}

func readRunApp(entry *yamlfile.Node, common runCommon, base string, problems *yamlfile.Problems) RunApp {
	var m struct {
		RunApp
		runExtras
		// These are for the Dapr CLI's Kubernetes mode.
		Image         *yamlfile.Node `yaml:"containerImage,unapplied"`
		PullPolicy    *yamlfile.Node `yaml:"containerImagePullPolicy,unapplied"`
		CreateService *yamlfile.Node `yaml:"createService,unapplied"`
	}
	m.RunSettings, m.AppSSL = common.RunSettings, common.AppSSL
	m.ResourcesPaths, m.ConfigFilePath = nil, "" // the app's own .dapr folder comes before common's
	problems.Add(entry.Decode(&m))
	app := &m.RunApp

	switch {
	case app.AppDirPath != "":
		app.AppDirPath = pathResolver{base, entry, problems}.existing("appDirPath", app.AppDirPath)
		app.AppID = cmp.Or(app.AppID, filepath.Base(app.AppDirPath))
	case app.Wasm != "" && app.AppID != "":
		app.AppDirPath = base
	default:
		problems.Addf(entry.Position, yamlfile.Invalid, "appDirPath is required, unless the app has both appID and wasm")
		return *app
	}
	paths := pathResolver{app.AppDirPath, entry, problems}
	paths.shared(&app.RunSettings, &m.runExtras)
	app.Wasm = paths.absolute(app.Wasm)
	app.inheritPaths(common.RunSettings, cmp.Or(m.RuntimePath, common.RuntimePath))

	if m.AppSSL && (app.AppProtocol == "http" || app.AppProtocol == "grpc") {
		app.AppProtocol += "s"
	}
	app.AppChannelAddress = cmp.Or(app.AppChannelAddress, "127.0.0.1")
	app.AppMaxConcurrency = max(app.AppMaxConcurrency, 0)
	app.check(entry, problems)
	return *app
}

type runPort struct {
	field  string
	number *int
}

func (a *RunApp) ports() []runPort {
	return []runPort{
		{"appPort", &a.AppPort}, {"daprHTTPPort", &a.DaprHTTPPort}, {"daprGRPCPort", &a.DaprGRPCPort},
		{"daprInternalGRPCPort", &a.DaprInternalGRPCPort}, {"metricsPort", &a.MetricsPort}, {"profilePort", &a.ProfilePort},
	}
}

func (a *RunApp) check(entry *yamlfile.Node, problems *yamlfile.Problems) {
	for _, port := range a.ports() {
		if *port.number = max(*port.number, 0); *port.number > 65535 {
			problems.Addf(positionOf(entry, port.field), yamlfile.Invalid, "%s must be at most 65535", port.field)
		}
	}
	if l := a.Limits; min(l.Memory, l.Body, l.Writes, l.Logs) < 0 || min(l.Concurrency, l.Queue) < 0 {
		problems.Addf(positionOf(entry, "limits"), yamlfile.Invalid, "limits cannot be negative")
	}
	if a.Wasm != "" && (len(a.Command) > 0 || a.AppPort != 0) {
		problems.Addf(positionOf(entry, "wasm"), yamlfile.Invalid, "a wasm app runs inside the host, so it has no command or appPort")
	}
	for _, field := range []string{"limits", "grants", "freshInstance"} {
		if a.Wasm == "" && entry.Get(field) != nil {
			problems.Addf(positionOf(entry, field), yamlfile.Suspect, "%s applies only to an app with wasm", field)
		}
	}
}

// clashes finds IDs and listening ports that two apps both claim.
func (f *RunFile) clashes() (problems yamlfile.Problems) {
	ids, ports := make(map[string]int), make(map[int]string)
	for _, app := range f.Apps {
		if line, taken := ids[app.AppID]; taken && app.AppID != "" {
			problems.Addf(app.Position, yamlfile.Invalid, "the app on line %d already has the ID %q", line, app.AppID)
		}
		ids[app.AppID] = app.Position.Line
		for _, port := range app.ports()[1:] { // apps may share an appPort on different addresses
			if owner, taken := ports[*port.number]; taken && *port.number != 0 {
				problems.Addf(app.Position, yamlfile.Invalid, "%s %d is already the %s", port.field, *port.number, owner)
			}
			ports[*port.number] = port.field + " of app " + app.AppID
		}
	}
	return problems
}
