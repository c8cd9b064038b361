package main

import (
	"encoding/json"
	"io"
	"regexp"
	"slices"
	"strings"
	"sync"
)

// shortestSecret keeps a value such as "true" from being taken out of every message.
const shortestSecret = 6

var (
	secretOption = regexp.MustCompile(`(?i)password|secret|token|credential|connectionString|jwt|(private|account|master|api|access|seed|client)_?key`)
	// A password within a URL, or a list of settings.
	innerPassword = regexp.MustCompile(`(?i)[^:@]:([^/@][^@]*)@|(?:password|pwd|key|secret|token|sig)=([^;&\s]+)`)
)

// secrets are the values of options that components must not quote in errors and logs, as some do.
var secrets hidden

type hidden struct {
	mu     sync.Mutex
	values []string // longest first
}

func (h *hidden) learn(options map[string]string) {
	h.mu.Lock()
	defer h.mu.Unlock()
	add := func(value string) {
		if len(value) >= shortestSecret {
			quoted, _ := json.Marshal(value) // as a line of the log has it
			h.values = append(h.values, value, string(quoted[1:len(quoted)-1]))
		}
	}
	for name, value := range options {
		if secretOption.MatchString(name) {
			add(value)
		}
		for _, found := range innerPassword.FindAllStringSubmatch(value, -1) {
			add(found[1] + found[2])
		}
	}
	slices.Sort(h.values)
	h.values = slices.Compact(h.values)
	slices.SortStableFunc(h.values, func(a, b string) int { return len(b) - len(a) })
}

func (h *hidden) hide(text string) string {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, value := range h.values {
		text = strings.ReplaceAll(text, value, "[hidden]")
	}
	return text
}

// hiddenFrom returns a writer for whole lines.
func (h *hidden) hiddenFrom(out io.Writer) io.Writer { return hidingWriter{h, out} }

type hidingWriter struct {
	*hidden
	out io.Writer
}

func (w hidingWriter) Write(line []byte) (int, error) {
	_, err := io.WriteString(w.out, w.hide(string(line)))
	return len(line), err
}
