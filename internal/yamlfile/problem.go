package yamlfile

import (
	"fmt"
	"slices"
	"strings"
)

// Position is a place in a file. Line is 0 for the file as a whole.
type Position struct {
	File string
	Line int
}

func (p Position) String() string {
	if p.Line == 0 {
		return p.File
	}
	return fmt.Sprintf("%s:%d", p.File, p.Line)
}

// Severity says what a [Problem] should stop.
type Severity uint8

const (
	// Notice is a valid setting that has no effect in Berth. It stops nothing.
	Notice Severity = iota
	// Suspect is a likely mistake that Dapr passes over, such as a misspelt
	// field. A host starts in spite of it; validation fails.
	Suspect
	// Invalid means that the file cannot be used.
	Invalid
)

// Problem is one thing that is wrong with a file. It names fields but never
// quotes their values, which may be secrets.
type Problem struct {
	Position
	Severity Severity
	Cause    string
	// harmless marks an Invalid problem that still leaves a value to go on with.
	harmless bool
}

func (p Problem) String() string {
	if p.File == "" {
		return p.Cause
	}
	return p.Position.String() + ": " + p.Cause
}

// Problems is everything that was found. As an error it prints one a line.
type Problems []Problem

// Addf adds a problem.
func (ps *Problems) Addf(at Position, severity Severity, format string, args ...any) {
	*ps = append(*ps, Problem{Position: at, Severity: severity, Cause: fmt.Sprintf(format, args...)})
}

func (ps *Problems) addHarmless(at Position, format string, args ...any) {
	*ps = append(*ps, Problem{at, Invalid, fmt.Sprintf(format, args...), true})
}

// Lenient makes warnings, in place, of the errors that leave a value to go on with:
// a repeated field, of which the last counts, and an empty entry of a list.
func (ps Problems) Lenient() Problems {
	for i, p := range ps {
		if p.harmless {
			ps[i].Severity = Suspect
		}
	}
	return ps
}

// AsWarnings makes a warning of each error, in place, and starts it with what follows from it.
func (ps Problems) AsWarnings(outcome string) Problems {
	for i, p := range ps {
		if p.Severity == Invalid {
			ps[i].Severity, ps[i].Cause = Suspect, outcome+": "+p.Cause
		}
	}
	return ps
}

// Add adds what another step found.
func (ps *Problems) Add(more Problems) { *ps = append(*ps, more...) }

// Err returns nil unless a problem is [Invalid]. The error is a Problems that
// also holds the [Suspect] ones: a misspelt field often explains a missing one.
func (ps Problems) Err() error {
	if !slices.ContainsFunc(ps, func(p Problem) bool { return p.Severity == Invalid }) {
		return nil
	}
	return ps.Strict()
}

// Strict is [Problems.Err] for callers that a [Suspect] problem stops too.
func (ps Problems) Strict() error {
	serious := slices.DeleteFunc(slices.Clone(ps), func(p Problem) bool { return p.Severity == Notice })
	if len(serious) == 0 {
		return nil
	}
	return serious.Sorted()
}

// Sorted orders the problems by file and line, in place, and drops repeats.
func (ps Problems) Sorted() Problems {
	slices.SortStableFunc(ps, func(a, b Problem) int {
		if a.File != b.File {
			return strings.Compare(a.File, b.File)
		}
		return a.Line - b.Line
	})
	seen := make(map[Problem]bool, len(ps))
	return slices.DeleteFunc(ps, func(p Problem) bool {
		repeat := seen[p]
		seen[p] = true
		return repeat
	})
}

const maxPrinted = 50

func (ps Problems) Error() string {
	var lines []string
	for _, p := range ps[:min(len(ps), maxPrinted)] {
		lines = append(lines, p.String())
	}
	if len(ps) > maxPrinted {
		lines = append(lines, fmt.Sprintf("and %d more", len(ps)-maxPrinted))
	}
	return strings.Join(lines, "\n")
}
