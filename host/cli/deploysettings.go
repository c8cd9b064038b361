package cli

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/pflag"

	"github.com/berth/berth/host/cli/internal/project"
	"github.com/berth/berth/host/internal/app/site"
	"github.com/berth/berth/host/internal/app/wasmapp"
)

// vars is a flag that is given once for each NAME=VALUE. A value may hold commas.
type vars map[string]string

func (v *vars) Type() string   { return "NAME=VALUE" }
func (v *vars) String() string { return "" }

func (v *vars) Set(text string) error {
	name, value, found := strings.Cut(text, "=")
	if !found {
		return errors.New("a var is NAME=VALUE")
	}
	if *v == nil {
		*v = vars{}
	}
	(*v)[name] = value
	return wasmapp.CheckVarName(name)
}

// deployFlags are those that override a berth.yaml.
type deployFlags struct {
	set      *pflag.FlagSet
	appID    *string
	static   *string
	settings *wasmapp.Settings
}

func newDeployFlags(set *pflag.FlagSet, appID *string, settings *wasmapp.Settings) deployFlags {
	return deployFlags{set, appID, set.String("static", "", "a `folder` of files to serve under each exposed prefix"), settings}
}

// overrides holds, by the name of a flag, what puts its value in place of the file's.
func (f deployFlags) overrides(file *project.File) map[string]func() {
	to, from := &file.Settings, f.settings
	return map[string]func(){
		"app-id":         func() { file.AppID = cmp.Or(*f.appID, file.AppID) },
		"static":         func() { file.Static = *f.static },
		"expose":         func() { to.Expose = from.Expose },
		"deadline":       func() { to.Limits.Deadline = from.Limits.Deadline },
		"memory":         func() { to.Limits.Memory = from.Limits.Memory },
		"concurrency":    func() { to.Limits.Concurrency = from.Limits.Concurrency },
		"queue":          func() { to.Limits.Queue = from.Limits.Queue },
		"max-body":       func() { to.Limits.Body = from.Limits.Body },
		"max-writes":     func() { to.Limits.Writes = from.Limits.Writes },
		"max-logs":       func() { to.Limits.Logs = from.Limits.Logs },
		"allow-secret":   func() { to.Grants.Secrets = from.Grants.Secrets },
		"allow-key":      func() { to.Grants.Keys = from.Grants.Keys },
		"allow-sql":      func() { to.Grants.SQL = from.Grants.SQL },
		"allow-binding":  func() { to.Grants.Bindings = from.Grants.Bindings },
		"allow-http":     func() { to.Grants.HTTP = from.Grants.HTTP },
		"fresh-instance": func() { to.FreshInstance = from.FreshInstance },
		"var": func() {
			merged := map[string]string{}
			maps.Copy(merged, to.Vars)
			maps.Copy(merged, from.Vars)
			to.Vars = merged
		},
	}
}

// over returns a folder's berth.yaml, if it has one, with the flags that were given laid over it.
func (f deployFlags) over(dir string) (project.File, error) {
	file, err := project.ReadFile(dir)
	if err != nil {
		return file, err
	}
	for name, override := range f.overrides(&file) {
		if f.set.Changed(name) {
			override()
		}
	}
	file.Settings.Limits = file.Settings.Limits.WithDefaults()
	return file, file.Settings.Check()
}

// packStatic returns nil for no folder.
func packStatic(dir string) ([]byte, error) {
	if dir == "" {
		return nil, nil
	}
	if _, err := os.Stat(filepath.Join(dir, project.FileName)); err == nil {
		return nil, fmt.Errorf("static names %s, which is the project itself and would make its source public; name a folder inside it", dir)
	}
	archive, err := site.Pack(dir)
	if err != nil {
		return nil, fmt.Errorf("the static files: %w", err)
	}
	return archive, nil
}
