package project

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/berth/berth/host/internal/app/expose"
	"github.com/berth/berth/host/internal/app/wasmapp"
	"github.com/berth/berth/host/internal/config"
	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/internal/yamlfile"
)

// FileName is that of the file which says how a project is deployed.
const FileName = "berth.yaml"

// File is what a berth.yaml says. It is zero for a folder that has none.
type File struct {
	Path  string
	AppID string
	// Static is a folder's path, or empty.
	Static   string
	Settings wasmapp.Settings
}

// document is the file as it is written.
type document struct {
	AppID         string            `yaml:"appID"`
	Expose        []exposure        `yaml:"expose"`
	Static        string            `yaml:"static"`
	Limits        config.Limits     `yaml:"limits"`
	Grants        config.Grants     `yaml:"grants"`
	FreshInstance bool              `yaml:"freshInstance"`
	Vars          map[string]string `yaml:"vars"`
	Jobs          []struct {
		Name     string         `yaml:"name,required"`
		Schedule string         `yaml:"schedule,required"`
		Data     *yamlfile.Node `yaml:"data"`
	} `yaml:"jobs"`
}

type exposure string

// UnmarshalText implements encoding.TextUnmarshaler.
func (e *exposure) UnmarshalText(text []byte) error {
	*e = exposure(text)
	_, err := expose.Parse(string(text))
	return err
}

// ReadFile reads a folder's berth.yaml. A misspelt field is an error, since the deploy would lack what it meant.
func ReadFile(dir string) (File, error) {
	path := filepath.Join(dir, FileName)
	if _, err := os.Lstat(path); errors.Is(err, fs.ErrNotExist) {
		if _, err := os.Stat(filepath.Join(dir, "berth.yml")); err == nil {
			return File{}, errors.New(filepath.Join(dir, "berth.yml") + " is not read; name it " + FileName)
		}
		return File{}, nil
	}
	nodes, problems := yamlfile.Read(path)
	if len(nodes) > 1 {
		problems.Addf(nodes[1].Position, yamlfile.Invalid, "%s holds one YAML document; this is a second", FileName)
	}
	if len(nodes) != 1 {
		return File{Path: path}, problems.Strict()
	}
	var written document
	if problems.Add(nodes[0].Decode(&written)); problems.Strict() != nil {
		return File{}, problems.Strict()
	}
	file := File{Path: path, AppID: written.AppID, Static: filepath.FromSlash(written.Static), Settings: written.settings()}
	if file.Static != "" && !filepath.IsAbs(file.Static) {
		file.Static = filepath.Join(dir, file.Static)
	}
	return file, file.check(nodes[0]).Strict()
}

func (d document) settings() wasmapp.Settings {
	s := wasmapp.Settings{Limits: wasmapp.LimitsOf(d.Limits), Grants: wasmapp.Grants(d.Grants), FreshInstance: d.FreshInstance, Vars: d.Vars}
	for _, text := range d.Expose {
		s.Expose = append(s.Expose, string(text))
	}
	for _, written := range d.Jobs {
		job := wasmapp.Job{Name: written.Name, Schedule: written.Schedule}
		if written.Data != nil {
			job.Data = written.Data.JSON()
		}
		s.Jobs = append(s.Jobs, job)
	}
	return s
}

// check finds what a host would refuse, a section at a time, so that it can name the line.
func (f File) check(root *yamlfile.Node) (problems yamlfile.Problems) {
	note := func(at *yamlfile.Node, err error) {
		if err != nil {
			problems.Addf(at.Position, yamlfile.Invalid, "%v", err)
		}
	}
	s := f.Settings
	for name, section := range map[string]wasmapp.Settings{
		"expose": {Expose: s.Expose}, "limits": {Limits: s.Limits}, "grants": {Grants: s.Grants}, "vars": {Vars: s.Vars},
	} {
		note(root.Get(name), section.Check())
	}
	for i := range s.Jobs {
		if err := (wasmapp.Settings{Jobs: s.Jobs[:i+1]}).Check(); err != nil {
			note(root.Get("jobs").Items[i], err)
			break
		}
	}
	if f.AppID != "" {
		note(root.Get("appID"), scope.Identity{AppID: f.AppID, Namespace: scope.DefaultNamespace}.Check())
	}
	return problems
}

// newFile is a new project's berth.yaml.
const newFile = `# How berth deploy and berth dev deploy this project. Their flags override it.
appID: "APP_NAME"

# The routes that the public may reach on the host's --ingress-port, as [HOST]/PREFIX.
expose:
  # - /hello

# A folder of files to serve under each of those prefixes.
# static: public

limits:
  # deadline: 10s
  # memory: 128Mi

# What the app may reach beyond its components.
grants:
  # http: [api.example.com]
  # secrets: [STORE/NAME]
  # keys: [COMPONENT/NAME]

# Settings that handlers read by name. They are not secret.
vars:
  # GREETING: Hello

# Jobs to keep scheduled. Each needs a handler.
jobs:
  # - {name: tidy, schedule: "@daily"}
`
