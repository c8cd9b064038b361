package policies

import "fmt"

// HTTPEntrypoint is the one entrypoint of a program from [HTTP].
const HTTPEntrypoint = "http/allow"

// HTTP reads a module of "package http", as Dapr's middleware.http.opa takes it.
func HTTP(file File) (*Program, error) {
	p := newProgram()
	if _, err := p.addRego(file); err != nil {
		return nil, err
	}
	if p.rulesNamed("http", "allow") == nil {
		return nil, fmt.Errorf("%s: the policy needs a rule named allow in package http", file.Name)
	}
	p.entrypoints = []string{HTTPEntrypoint}
	return p, nil
}
