package resiliency

import (
	"errors"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/berth/berth/internal/yamlfile"
)

// spec is the spec of a Resiliency document.
type spec struct {
	Policies struct {
		Timeouts map[string]duration    `yaml:"timeouts"`
		Retries  map[string]retrySpec   `yaml:"retries"`
		Breakers map[string]breakerSpec `yaml:"circuitBreakers"`
		Modules  map[string]moduleSpec  `yaml:"modules"`
	} `yaml:"policies"`
	Targets struct {
		Apps       map[string]appSpec   `yaml:"apps"`
		Actors     map[string]actorSpec `yaml:"actors"`
		Components map[string]struct {
			Inbound  names `yaml:"inbound"`
			Outbound names `yaml:"outbound"`
		} `yaml:"components"`
	} `yaml:"targets"`
}

type retrySpec struct {
	yamlfile.Position
	Policy      string    `yaml:"policy" oneof:"constant exponential"`
	Duration    *duration `yaml:"duration"`
	MaxInterval *duration `yaml:"maxInterval"`
	MaxRetries  *int      `yaml:"maxRetries"`
	Matching    struct {
		HTTP statuses `yaml:"httpStatusCodes"`
		GRPC statuses `yaml:"gRPCStatusCodes"`
	} `yaml:"matching"`
}

type breakerSpec struct {
	yamlfile.Position
	MaxRequests int            `yaml:"maxRequests"`
	Interval    duration       `yaml:"interval"`
	Timeout     duration       `yaml:"timeout"`
	Trip        *yamlfile.Node `yaml:"trip"`
}

type moduleSpec struct {
	yamlfile.Position
	File   string         `yaml:"file,required"`
	Params *yamlfile.Node `yaml:"params"`
}

// names is a target's choice of policies.
type names struct {
	yamlfile.Position
	Timeout string `yaml:"timeout"`
	Retry   string `yaml:"retry"`
	Breaker string `yaml:"circuitBreaker"`
	Module  string `yaml:"module"`
}

type appSpec struct {
	names
	CacheSize int `yaml:"circuitBreakerCacheSize"`
}

type actorSpec struct {
	appSpec
	Scope string `yaml:"circuitBreakerScope" oneof:"type id both"`
}

// duration is Go's form, or a bare number of milliseconds.
type duration time.Duration

func (d *duration) UnmarshalText(text []byte) error {
	written := strings.TrimSpace(string(text))
	if _, err := strconv.Atoi(written); err == nil {
		written += "ms"
	}
	parsed, err := time.ParseDuration(written)
	if err != nil || parsed < 0 {
		return errors.New("write a duration such as 500ms, 5s or 1m30s")
	}
	*d = duration(parsed)
	return nil
}

// or returns the duration in milliseconds, or the fallback if it is absent.
func (d *duration) or(fallback time.Duration) float64 {
	if d != nil {
		fallback = time.Duration(*d)
	}
	return milliseconds(fallback)
}

func milliseconds(d time.Duration) float64 { return float64(d.Microseconds()) / 1000 }

type statusRange struct{ first, last int }

var (
	httpStatuses = statusRange{100, 599}
	grpcStatuses = statusRange{0, 16}
)

func (r statusRange) has(code int) bool { return r.first <= code && code <= r.last }

// statuses is a list such as "429,500-599". An empty one matches everything.
type statuses []statusRange

func (s *statuses) UnmarshalText(text []byte) error {
	for item := range strings.SplitSeq(string(text), ",") {
		if strings.TrimSpace(item) == "" {
			continue
		}
		from, to, isRange := strings.Cut(item, "-")
		if !isRange {
			to = from
		}
		first, firstErr := strconv.Atoi(strings.TrimSpace(from))
		last, lastErr := strconv.Atoi(strings.TrimSpace(to))
		if firstErr != nil || lastErr != nil || first > last {
			return errors.New("write codes and rising ranges, such as 429,500-599")
		}
		*s = append(*s, statusRange{first, last})
	}
	return nil
}

func (s statuses) within(valid statusRange) bool {
	return !slices.ContainsFunc(s, func(r statusRange) bool { return !valid.has(r.first) || !valid.has(r.last) })
}

func (s statuses) has(code int) bool {
	return s == nil || slices.ContainsFunc(s, func(r statusRange) bool { return r.has(code) })
}
