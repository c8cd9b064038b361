package config

import (
	"cmp"
	"os"
	"path/filepath"
	"strings"

	"github.com/berth/berth/internal/yamlfile"
)

// pathResolver makes absolute the paths in one section of a run file.
type pathResolver struct {
	base     string
	section  *yamlfile.Node
	problems *yamlfile.Problems
}

func (r pathResolver) shared(settings *RunSettings, extras *runExtras) {
	for i, path := range settings.ResourcesPaths {
		settings.ResourcesPaths[i] = r.existing("resourcesPaths", path)
	}
	if extras.ResourcesPath != "" {
		settings.ResourcesPaths = append(settings.ResourcesPaths, r.existing("resourcesPath", extras.ResourcesPath))
	}
	settings.ConfigFilePath = r.existing("configFilePath", settings.ConfigFilePath)
	extras.RuntimePath = r.existing("runtimePath", extras.RuntimePath)
}

func (r pathResolver) existing(field, path string) string {
	path = r.absolute(path)
	if path != "" && !exists(path) {
		r.problems.Addf(positionOf(r.section, field), yamlfile.Invalid, "%s: %s does not exist", field, path)
	}
	return path
}

// absolute also takes ~ for the home folder, and a file written on Windows.
func (r pathResolver) absolute(path string) string {
	if path == "" {
		return ""
	}
	path = strings.ReplaceAll(path, `\`, "/")
	if home, err := os.UserHomeDir(); err == nil && (path == "~" || strings.HasPrefix(path, "~/")) {
		return filepath.Join(home, path[1:])
	}
	if filepath.IsAbs(path) {
		return filepath.Clean(path)
	}
	return filepath.Join(r.base, path)
}

// inheritPaths fills in what the app's entry left out: from its .dapr folder,
// else from the common section, else from Dapr's installation.
func (a *RunApp) inheritPaths(common RunSettings, runtimePath string) {
	local := filepath.Join(a.AppDirPath, ".dapr")
	installedResources, installedConfig := InstalledPaths(runtimePath)
	a.ConfigFilePath = cmp.Or(a.ConfigFilePath, ifExists(filepath.Join(local, "config.yaml")), common.ConfigFilePath, installedConfig)
	switch resources := filepath.Join(local, "resources"); {
	case len(a.ResourcesPaths) > 0:
	case exists(resources):
		a.ResourcesPaths = []string{resources}
	case len(common.ResourcesPaths) > 0:
		a.ResourcesPaths = common.ResourcesPaths
	case installedResources != "":
		a.ResourcesPaths = []string{installedResources}
	}
}

// InstalledPaths returns the resources folder and configuration file that
// "dapr init" left under runtimePath, $DAPR_RUNTIME_PATH or the home folder.
// Each is empty if it is not there.
func InstalledPaths(runtimePath string) (resources, configuration string) {
	home, _ := os.UserHomeDir()
	root := cmp.Or(runtimePath, os.Getenv("DAPR_RUNTIME_PATH"), home)
	if root == "" {
		return "", ""
	}
	return ifExists(filepath.Join(root, ".dapr", "components")), ifExists(filepath.Join(root, ".dapr", "config.yaml"))
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

func ifExists(path string) string {
	if exists(path) {
		return path
	}
	return ""
}

func isDir(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.IsDir()
}

// shortPath spells a path from the working directory if it is inside it, so
// that a file which is reached in two ways is reported under one name.
func shortPath(path string) string {
	here, _ := os.Getwd()
	if relative, err := filepath.Rel(here, path); err == nil && filepath.IsLocal(relative) {
		return relative
	}
	return path
}
