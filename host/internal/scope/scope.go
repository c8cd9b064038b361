package scope

import (
	"fmt"
	"log/slog"
	"maps"
	"regexp"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/berth/berth/host/internal/config"
	"github.com/berth/berth/host/internal/observe/metrics"
	"github.com/berth/berth/host/internal/observe/telemetry"
	"github.com/berth/berth/host/internal/policy/resiliency"
	"github.com/berth/berth/internal/yamlfile"
)

// DefaultNamespace holds the apps that name no namespace.
const DefaultNamespace = "default"

// Identity names an app.
type Identity struct {
	AppID     string
	Namespace string
}

func (id Identity) String() string { return id.AppID + "." + id.Namespace }

// A dot would read as a namespace, and the rest keeps ids safe in keys, paths and headers.
var validName = regexp.MustCompile(`^[A-Za-z0-9_][A-Za-z0-9_-]{0,127}$`)

// Check reports an app id or namespace that cannot be used.
func (id Identity) Check() error {
	for what, name := range map[string]string{"app id": id.AppID, "namespace": id.Namespace} {
		if !validName.MatchString(name) {
			return fmt.Errorf("%s %q must be 1 to 128 letters, digits, dashes and underscores", what, name)
		}
	}
	return nil
}

// Scope is one app's view of its host.
type Scope struct {
	Identity
	// Namespaced is false if the namespace is the default only because none was
	// given. Dapr's key prefixes and resource filters tell the two apart.
	Namespaced bool
	// Config is as it was when the app started, and is what its certificate goes by. See [Scope.Current].
	Config *config.Configuration
	Logger *slog.Logger
	// Metrics and Tracer record nothing if they are nil or turned off.
	Metrics *metrics.Set
	Tracer  *telemetry.Tracer
	Guard   Guard

	resources atomic.Pointer[Resources]
	current   atomic.Pointer[config.Configuration]

	mu       sync.Mutex
	extended map[string]string
}

// Resources are what an app's resource files give it. A reload replaces them whole.
type Resources struct {
	Components map[string]Resource
	Endpoints  map[string]Endpoint
	Resiliency *resiliency.Policies
	// ResiliencyFiles are the documents that Resiliency was made of.
	ResiliencyFiles []config.Resource
}

// Resources returns the app's current resources, which must not be changed.
func (s *Scope) Resources() *Resources {
	if current := s.resources.Load(); current != nil {
		return current
	}
	return &Resources{}
}

// Resiliency returns the app's current policies. Nil is usable, and does nothing.
func (s *Scope) Resiliency() *resiliency.Policies { return s.Resources().Resiliency }

// SetResources replaces the app's resources.
func (s *Scope) SetResources(r *Resources) { s.resources.Store(r) }

// Current returns the configuration in force, which must not be changed.
func (s *Scope) Current() *config.Configuration { return s.current.Load() }

// SetCurrent puts a configuration in force. A seat does so before it takes any call.
func (s *Scope) SetCurrent(c *config.Configuration) { s.current.Store(c) }

// Lookup returns the named component, if the app has one of type T.
func Lookup[T Resource](s *Scope, name string) (T, bool) {
	resource, ok := s.Resources().Components[name].(T)
	return resource, ok
}

// All returns the app's components of type T, by name.
func All[T Resource](s *Scope) []T {
	var found []T
	for _, resource := range s.Resources().Components {
		if typed, ok := resource.(T); ok {
			found = append(found, typed)
		}
	}
	slices.SortFunc(found, func(a, b T) int { return strings.Compare(a.Base().Name, b.Base().Name) })
	return found
}

// Limits of the notes that an app keeps through the metadata API.
const (
	maxExtended     = 256
	maxExtendedSize = 64 << 10
)

// SetExtended keeps a note for the metadata API until the app stops.
func (s *Scope) SetExtended(key, value string) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if _, replaces := s.extended[key]; len(key)+len(value) > maxExtendedSize || !replaces && len(s.extended) >= maxExtended {
		return fmt.Errorf("metadata is limited to %d entries of %d KiB", maxExtended, maxExtendedSize>>10)
	}
	if s.extended == nil {
		s.extended = map[string]string{}
	}
	s.extended[key] = value
	return nil
}

// Extended returns a copy of the notes kept by SetExtended.
func (s *Scope) Extended() map[string]string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return maps.Clone(s.extended)
}

// Warn logs what is amiss in the app's files.
func (s *Scope) Warn(warnings yamlfile.Problems) {
	for _, warning := range warnings {
		s.Logger.Warn(warning.String())
	}
}
