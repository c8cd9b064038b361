package config

import (
	"errors"
	"slices"

	"github.com/berth/berth/internal/yamlfile"
)

// The sections that follow an edit, and those that wait to be asked.
var (
	ruleSections  = []string{"accessControl", "secrets"}
	otherSections = []string{"tracing", "metrics", "metric", "logging", "api", "components", "httpPipeline", "appHttpPipeline", "features", "gatekeeper"}
)

func (c *Configuration) note(document *yamlfile.Node) {
	c.documents++
	for _, name := range slices.Concat(ruleSections, otherSections) {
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

// WithRulesOf returns a copy that has the sections of next that follow an edit.
func (c *Configuration) WithRulesOf(next *Configuration) *Configuration {
	merged := *c
	merged.AccessControl, merged.Secrets = next.AccessControl, next.Secrets
	merged.AccessControl.TrustDomain = c.AccessControl.TrustDomain
	return &merged
}

// MetricsDiffer reports whether next has other settings for metrics.
func (c *Configuration) MetricsDiffer(next *Configuration) bool {
	return len(c.differences(next, []string{"metrics", "metric"})) > 0
}

// RuleChanges names the sections that differ in next, of those that follow an edit.
func (c *Configuration) RuleChanges(next *Configuration) []string {
	return c.differences(next, ruleSections)
}

// OtherChanges names the settings that differ in next, of those that wait to be asked.
func (c *Configuration) OtherChanges(next *Configuration) []string {
	changed := c.differences(next, otherSections)
	if c.AccessControl.TrustDomain != next.AccessControl.TrustDomain { // it is who the app is
		changed = append(changed, "accessControl.trustDomain")
	}
	return changed
}

func (c *Configuration) differences(next *Configuration, sections []string) []string {
	return slices.DeleteFunc(slices.Clone(sections), func(name string) bool { return c.written[name] == next.written[name] })
}
