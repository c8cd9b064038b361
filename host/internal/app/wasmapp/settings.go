package wasmapp

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/berth/berth/host/internal/config"
	"github.com/berth/berth/host/internal/sandbox"
)

// Settings say what a module may use. They are stored with its deployment.
type Settings struct {
	Limits Limits `json:"limits"`
	Grants Grants `json:"grants"`
	// FreshInstance starts a new instance for each call, so that none sees another's memory.
	FreshInstance bool `json:"freshInstance,omitempty"`
	// Expose holds the routes that the public may reach, as [HOST]/PREFIX.
	Expose []string `json:"expose,omitempty"`
	// Vars are settings that handlers read by name.
	Vars map[string]string `json:"vars,omitempty"`
	Jobs []Job             `json:"jobs,omitempty"`
}

// Limits bound a wasm app. A zero field takes its default. Sizes are in bytes.
type Limits struct {
	Deadline    time.Duration `json:"deadline,omitempty"`
	Memory      int64         `json:"memory,omitempty"`
	Concurrency int           `json:"concurrency,omitempty"`
	Queue       int           `json:"queue,omitempty"`
	Body        int64         `json:"body,omitempty"`
	Writes      int64         `json:"writes,omitempty"`
	Logs        int64         `json:"logs,omitempty"` // each second
}

// LimitsOf returns the limits that a file gives.
func LimitsOf(l config.Limits) Limits {
	return Limits{
		Deadline: l.Deadline, Memory: int64(l.Memory), Concurrency: l.Concurrency, Queue: l.Queue,
		Body: int64(l.Body), Writes: int64(l.Writes), Logs: int64(l.Logs),
	}
}

// WithDefaults returns the limits with every field set.
func (l Limits) WithDefaults() Limits {
	return Limits{
		Deadline:    cmp.Or(l.Deadline, sandbox.DefaultDeadline),
		Memory:      cmp.Or(l.Memory, sandbox.DefaultMemory),
		Concurrency: cmp.Or(l.Concurrency, sandbox.DefaultInstances),
		Queue:       cmp.Or(l.Queue, sandbox.DefaultQueue),
		Body:        cmp.Or(l.Body, 4<<20),
		Writes:      cmp.Or(l.Writes, 16<<20),
		Logs:        cmp.Or(l.Logs, 64<<10),
	}
}

// Check refuses settings that cannot be meant.
func (s Settings) Check() error {
	l := s.Limits
	switch {
	case min(int64(l.Deadline), l.Memory, int64(l.Concurrency), int64(l.Queue), l.Body, l.Writes, l.Logs) < 0:
		return errors.New("a limit cannot be negative")
	case l.Memory > 4<<30 || max(l.Body, l.Writes, l.Logs) > 1<<30:
		return errors.New("memory is limited to 4Gi, and the other sizes to 1Gi")
	case l.Concurrency > 10_000 || l.Queue > 1_000_000:
		return errors.New("concurrency is limited to 10,000 and the queue to 1,000,000")
	}
	for _, grant := range slices.Concat(s.Grants.Secrets, s.Grants.Keys) {
		if component, name, _ := strings.Cut(grant, "/"); component == "" || name == "" {
			return fmt.Errorf("grant %q must be COMPONENT/NAME or COMPONENT/*", grant)
		}
	}
	for _, grant := range s.Grants.Bindings {
		if name, operation, cut := strings.Cut(grant, "/"); name == "" || name == "*" || cut && operation == "" {
			return fmt.Errorf("binding grant %q must be NAME or NAME/OPERATION", grant)
		}
	}
	if slices.Contains(s.Grants.SQL, "") || slices.Contains(s.Grants.SQL, "*") {
		return errors.New("a grant of SQL must name a state store")
	}
	for _, grant := range s.Grants.HTTP {
		if _, err := parseHostGrant(grant); err != nil {
			return err
		}
	}
	return s.checkDeclared()
}

// Grants name what a wasm app may reach beyond the components in its scope.
type Grants struct {
	// Secrets and Keys hold "component/name" or "component/*".
	Secrets []string `json:"secrets,omitempty"`
	Keys    []string `json:"keys,omitempty"`
	// HTTP holds "host" or "*.domain", with an optional scheme and port.
	// Without a port, only the scheme's usual one is granted.
	HTTP []string `json:"http,omitempty"`
	// Bindings holds "name" or "name/operation".
	Bindings []string `json:"bindings,omitempty"`
	// SQL holds the state stores in whose databases the app may have tables.
	SQL []string `json:"sql,omitempty"`
}

// Covers reports whether a list of secret or key grants has the one named.
func Covers(grants []string, component, name string) bool {
	return slices.ContainsFunc(grants, func(grant string) bool {
		grantedComponent, grantedName, _ := strings.Cut(grant, "/")
		return grantedComponent == component && (grantedName == name || grantedName == "*")
	})
}

// AllowsURL reports whether the app may send a request there.
func (g Grants) AllowsURL(target *url.URL) bool {
	usual, known := map[string]string{"http": "80", "https": "443"}[target.Scheme]
	host := strings.ToLower(target.Hostname())
	return known && slices.ContainsFunc(g.HTTP, func(text string) bool {
		grant, err := parseHostGrant(text)
		if err != nil || grant.Scheme != "" && grant.Scheme != target.Scheme || cmp.Or(grant.Port(), usual) != cmp.Or(target.Port(), usual) {
			return false
		}
		if domain, wild := strings.CutPrefix(grant.Hostname(), "*"); wild {
			return strings.HasSuffix(host, domain) && net.ParseIP(host) == nil
		}
		return host == grant.Hostname()
	})
}

func parseHostGrant(text string) (*url.URL, error) {
	spelled := strings.ToLower(strings.TrimSuffix(text, "/"))
	if !strings.Contains(spelled, "://") {
		spelled = "//" + spelled
	}
	grant, err := url.Parse(spelled)
	if err != nil || grant.Hostname() == "" || grant.Path != "" || grant.User != nil || grant.RawQuery != "" ||
		strings.Contains(strings.TrimPrefix(grant.Host, "*."), "*") {
		return nil, fmt.Errorf("HTTP grant %q must be a host such as api.example.com, *.example.com or https://example.com:8443", text)
	}
	return grant, nil
}
