package config

import (
	"errors"
	"slices"

	"github.com/berth/berth/internal/yamlfile"
)

// The sections that a running app follows, and those that it reads once.
var (
	liveSections  = []string{"accessControl", "secrets"}
	fixedSections = []string{"tracing", "metrics", "metric", "logging", "api", "components", "httpPipeline", "appHttpPipeline", "features", "gatekeeper"}
)

func (c *Configuration) note(document *yamlfile.Node) {
	c.documents++
	for _, name := range slices.Concat(liveSections, fixedSections) {
		if section := document.Get("spec").Get(name); section != nil {
			c.written[name] += string(section.JSON())
		}
	}
}

// Reload reads the files that c came from again. It refuses two things that a
// start lets by, since each would lift the rules in force: a file that has been
// emptied, and a new misspelling.
func (c *Configuration) Reload(files []string, getenv func(string) string) (*Configuration, error) {
	next, err := LoadConfiguration(files, getenv)
	if err != nil {
		return nil, err
	}
	if next.documents < c.documents {
		return nil, errors.New("a Configuration document has gone from the files")
	}
	var slips yamlfile.Problems
	for _, warning := range next.Warnings {
		known := slices.ContainsFunc(c.Warnings, func(old yamlfile.Problem) bool { return old.Cause == warning.Cause })
		if warning.Severity == yamlfile.Suspect && !known {
			slips = append(slips, warning)
		}
	}
	if slips != nil {
		return nil, slips
	}
	return next, nil
}

// LiveChanges names the sections that differ in next, of those that a running app follows.
func (c *Configuration) LiveChanges(next *Configuration) []string {
	return c.differences(next, liveSections)
}

// RestartChanges names the settings that differ in next, of those that are read once.
func (c *Configuration) RestartChanges(next *Configuration) []string {
	changed := c.differences(next, fixedSections)
	if c.AccessControl.TrustDomain != next.AccessControl.TrustDomain { // it is in the app's certificate
		changed = append(changed, "accessControl.trustDomain")
	}
	return changed
}

func (c *Configuration) differences(next *Configuration, sections []string) []string {
	return slices.DeleteFunc(slices.Clone(sections), func(name string) bool { return c.written[name] == next.written[name] })
}
