package wasmapp

import (
	"encoding/json"
	"fmt"
	"regexp"
	"time"
	"unicode/utf8"

	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/app/expose"
	"github.com/berth/berth/host/internal/durable/schedule"
)

// Limits on what a deployment declares.
const (
	maxVars     = 256
	maxVarBytes = 64 << 10
	maxJobs     = 100
	maxJobBytes = 64 << 10
)

// Job is one that is scheduled for as long as a version is the current one.
type Job struct {
	Name     string          `json:"name"`
	Schedule string          `json:"schedule"`
	Data     json.RawMessage `json:"data,omitempty"`
}

func (j Job) check() error {
	if err := app.CheckName("job name", j.Name); err != nil {
		return err
	}
	plan, err := schedule.Timing{Schedule: j.Schedule}.Start(time.Now())
	if err != nil {
		return fmt.Errorf("job %s: %w", j.Name, err)
	}
	// Once a single run had been made, the next deploy would find the job missing and run it again.
	if _, repeats := plan.Fire(time.Time{}); !repeats || j.Schedule == "" {
		return fmt.Errorf("job %s must have a schedule that repeats; for a single run, use berth jobs schedule", j.Name)
	}
	return nil
}

var validVarName = regexp.MustCompile(`^[A-Za-z_][A-Za-z0-9_.-]{0,127}$`)

// CheckVarName refuses a name that a var cannot have.
func CheckVarName(name string) error {
	if !validVarName.MatchString(name) {
		return fmt.Errorf("the name of var %.40q must start with a letter or an underscore, and be up to 128 letters, digits and _.-", name)
	}
	return nil
}

func (s Settings) checkDeclared() error {
	varBytes, jobBytes, scheduled := 0, 0, map[string]bool{}
	for name, value := range s.Vars {
		if err := CheckVarName(name); err != nil {
			return err
		}
		if !utf8.ValidString(value) {
			return fmt.Errorf("var %s is not UTF-8 text", name)
		}
		varBytes += len(name) + len(value)
	}
	for _, job := range s.Jobs {
		if scheduled[job.Name] {
			return fmt.Errorf("job %s is declared twice", job.Name)
		}
		if err := job.check(); err != nil {
			return err
		}
		scheduled[job.Name], jobBytes = true, jobBytes+len(job.Data)
	}
	switch {
	case len(s.Vars) > maxVars || varBytes > maxVarBytes:
		return fmt.Errorf("an app may have at most %d vars, of %d KiB in all", maxVars, maxVarBytes>>10)
	case len(s.Jobs) > maxJobs || jobBytes > maxJobBytes:
		return fmt.Errorf("an app may declare at most %d jobs, with %d KiB of data in all", maxJobs, maxJobBytes>>10)
	}
	_, err := expose.ParseAll(s.Expose)
	return err
}
