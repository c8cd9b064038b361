// Package expose says which requests of the public an app has asked for.
package expose

import (
	"fmt"
	"net"
	"regexp"
	"slices"
	"strings"
)

const (
	// MaxRules is the most exposures that an app may have.
	MaxRules = 64
	maxRule  = 512
)

// Rule is one exposure: the requests for a host whose path starts with a prefix.
type Rule struct {
	// Host is in lower case, or empty for any.
	Host string
	// Prefix is whole segments, each with its leading slash. It is empty for every path.
	Prefix string
}

func (r Rule) String() string {
	if r.Prefix == "" {
		return r.Host + "/"
	}
	return r.Host + r.Prefix
}

var (
	validHost    = regexp.MustCompile(`^[a-z0-9_-]+(\.[a-z0-9_-]+)*$`)
	validSegment = regexp.MustCompile(`^[A-Za-z0-9._~@-]*[A-Za-z0-9_~@-][A-Za-z0-9._~@-]*$`)
)

// Parse reads [HOST]/PREFIX.
func Parse(text string) (Rule, error) {
	refuse := func(why string) (Rule, error) {
		return Rule{}, fmt.Errorf("exposure %.80q must be [HOST]/PREFIX, such as /api or shop.example.com/: %s", text, why)
	}
	host, prefix, found := strings.Cut(text, "/")
	rule := Rule{Host: strings.TrimSuffix(strings.ToLower(host), ".")}
	switch {
	case len(text) > maxRule:
		return refuse(fmt.Sprintf("it is over %d bytes", maxRule))
	case !found:
		return refuse("it has no slash")
	case strings.Contains(host, ":"):
		return refuse("it takes no scheme and no port")
	case host != "" && !validHost.MatchString(rule.Host):
		return refuse("a host is letters, digits, dashes and dots, with no wildcard")
	case prefix == "":
		return rule, nil
	}
	for segment := range strings.SplitSeq(strings.TrimSuffix(prefix, "/"), "/") {
		if !validSegment.MatchString(segment) {
			return refuse("a prefix is letters, digits and -._~@ between slashes, and covers all that is under it without a wildcard")
		}
		rule.Prefix += "/" + segment
	}
	return rule, nil
}

// ParseAll reads an app's exposures, and drops those that repeat.
func ParseAll(texts []string) (rules []Rule, err error) {
	if len(texts) > MaxRules {
		return nil, fmt.Errorf("an app may have at most %d exposures", MaxRules)
	}
	for _, text := range texts {
		rule, err := Parse(text)
		if err != nil {
			return nil, err
		}
		if !slices.Contains(rules, rule) {
			rules = append(rules, rule)
		}
	}
	return rules, nil
}

// Match returns the rule that a request falls under, of those for which has is true. One that
// names the host wins over one that does not, and then the longest prefix does.
// The path is from [CleanPath], and the host is as a Host header has it.
func Match(host, path string, has func(Rule) bool) (Rule, bool) {
	if name, _, err := net.SplitHostPort(host); err == nil {
		host = name
	}
	// No prefix is as long as this, so a longer path costs no more.
	path = path[:min(len(path), maxRule+1)]
	for _, host := range []string{strings.TrimSuffix(strings.ToLower(host), "."), ""} {
		for end := len(path); end >= 0; end = strings.LastIndexByte(path[:end], '/') {
			if rule := (Rule{host, path[:end]}); has(rule) {
				return rule, true
			}
		}
	}
	return Rule{}, false
}
