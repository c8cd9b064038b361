package config

import (
	"errors"
	"os"
	"slices"

	"github.com/berth/berth/internal/yamlfile"
)

// Report is what [Validate] found.
type Report struct {
	Files    []string
	Problems yamlfile.Problems
}

// Validate checks every resource, configuration and run file in the given
// folders and files, and those that the run files name. check adds what only
// other packages can judge; it is called for each set of resources.
func Validate(paths []string, check func(*Resources) yamlfile.Problems) Report {
	v := validator{check: check}
	v.folders(paths)
	slices.Sort(v.Files)
	return Report{slices.Compact(v.Files), v.Problems.Sorted()}
}

type validator struct {
	Report
	check    func(*Resources) yamlfile.Problems
	runFiles []string
}

func (v *validator) folders(paths []string) {
	resources, problems := loadResources(paths)
	v.Problems.Add(problems)
	v.Problems.Add(v.check(resources))
	v.Problems.Add(resources.clashes())

	files, _ := yamlFiles(paths) // loadResources has reported the same problems
	for _, file := range files {
		v.Files = append(v.Files, file)
		documents, _ := yamlfile.Read(file)
		switch {
		case len(documents) == 1 && isRunFile(documents[0]):
			v.runFile(file)
		case slices.ContainsFunc(documents, isConfiguration):
			v.configuration(file)
		}
	}
}

func isRunFile(document *yamlfile.Node) bool {
	return document.Get("kind") == nil && (document.Get("apps") != nil || document.Get("common") != nil)
}

func (v *validator) configuration(file string) {
	v.Files = append(v.Files, file)
	if c, err := LoadConfiguration([]string{file}, os.Getenv); v.passed(file, err) {
		v.Problems.Add(c.Warnings)
	}
}

func (v *validator) runFile(file string) {
	run, err := LoadRunFile(file)
	// An app's resources folder may be the one that holds the run file.
	if !v.passed(file, err) || slices.Contains(v.runFiles, run.Path) {
		return
	}
	v.runFiles = append(v.runFiles, run.Path)
	v.Problems.Add(run.Warnings)
	for _, app := range run.Apps {
		var paths []string
		for _, path := range app.ResourcesPaths {
			paths = append(paths, shortPath(path))
		}
		v.folders(paths)
		if app.ConfigFilePath != "" {
			v.configuration(shortPath(app.ConfigFilePath))
		}
	}
}

func (v *validator) passed(file string, err error) bool {
	if problems, ok := errors.AsType[yamlfile.Problems](err); ok {
		v.Problems.Add(problems)
	} else if err != nil {
		v.Problems.Addf(yamlfile.Position{File: file}, yamlfile.Invalid, "%v", err)
	}
	return err == nil
}

// clashes finds the duplicate names that any app would meet, in any namespace that is named.
func (r *Resources) clashes() (problems yamlfile.Problems) {
	apps, namespaces := map[string]bool{"": true}, map[string]bool{"default": true}
	for _, resource := range slices.Concat(bare(r.Components), bare(r.Subscriptions), bare(r.HTTPEndpoints)) {
		namespaces[resource.Namespace] = true
		for _, app := range resource.Scopes {
			apps[app] = true
		}
	}
	delete(namespaces, "")
	for namespace := range namespaces {
		for app := range apps {
			scoped, err := r.For(app, namespace)
			if found, failed := errors.AsType[yamlfile.Problems](err); failed {
				problems.Add(found)
			} else {
				problems.Add(scoped.Warnings)
			}
		}
	}
	return problems
}

func bare[T anyResource](all []T) (resources []Resource) {
	for _, item := range all {
		resources = append(resources, item.resource())
	}
	return resources
}
