package gatekeeper

import (
	"context"
	"errors"
	"io/fs"
	"slices"
	"strings"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/policy/gatekeeper/policyset"
	"github.com/berth/berth/host/internal/wire/fault"
	"github.com/berth/berth/policies"
)

const (
	// MaxPut bounds the files of one Change.
	MaxPut  = 16 << 20
	maxName = 255
)

// Listing describes the policies in force.
type Listing struct {
	Version  string `json:"version"`
	Policies []File `json:"policies"`
	// Refused says why later content of the folder or the store is not in force.
	Refused string `json:"refused,omitempty"`
}

// File describes one policy file.
type File struct {
	Name string         `json:"name"`
	Form policyset.Form `json:"form"`
	// Source is "folder" or "stored".
	Source string `json:"source"`
	Size   int    `json:"size"`
	Hash   string `json:"hash"`
}

// List describes the policies in force.
func (s *Service) List() Listing {
	s.updating.Lock()
	defer s.updating.Unlock()
	listing := Listing{Version: s.current.Load().Version, Policies: []File{}}
	for i, file := range s.sources.files() {
		source := "stored"
		if i < len(s.sources.folder) {
			source = "folder"
		}
		listing.Policies = append(listing.Policies, File{file.Name, policyset.FormOf(file.Name), source, len(file.Content), policyset.Hash(file)})
	}
	slices.SortFunc(listing.Policies, func(a, b File) int { return strings.Compare(a.Name, b.Name) })
	if err := errors.Join(s.folderErr, s.storedErr); err != nil {
		listing.Refused = err.Error()
	}
	return listing
}

// Change stores and removes policies in one step. Nothing changes unless all
// that remain compile. They are durable and in force when it returns nil.
func (s *Service) Change(ctx context.Context, put []policies.File, remove []string) error {
	backend, err := s.System.Backend()
	if err != nil {
		return err
	}
	s.updating.Lock()
	defer s.updating.Unlock()
	for to := (store{backend, s.Namespace}); ; {
		latest, err := to.read(ctx)
		if err != nil {
			return err
		}
		next := sources{s.sources.folder, latest}
		if err := next.change(put, remove); err != nil {
			return err
		}
		err = s.apply(ctx, next, func() (string, error) { return to.write(ctx, latest.revision, put, remove) })
		if !errors.Is(err, components.ErrConflict) { // or else another host has just written
			return err
		}
	}
}

func (s *sources) change(put []policies.File, remove []string) error {
	drop := func(name string) {
		s.stored.files = slices.DeleteFunc(s.stored.files, func(f policies.File) bool { return f.Name == name })
	}
	for _, name := range remove {
		switch {
		case hasFile(s.stored.files, name):
			drop(name)
		case hasFile(s.folder, name):
			return errRefused.Errorf("%s is in the host's policy folder; delete it there", name)
		default:
			return fault.NotFound.Errorf("there is no stored policy %s", name)
		}
	}
	size := 0
	for i, file := range put {
		switch form := policyset.FormOf(file.Name); {
		case !fs.ValidPath(file.Name) || len(file.Name) > maxName || strings.ContainsFunc(file.Name, func(r rune) bool { return r < ' ' }):
			return errRefused.Errorf("the name %.80q must be a relative path of at most %d bytes", file.Name, maxName)
		case form == "" || form == policyset.Test:
			return errRefused.Errorf("%s is not a policy: the name must end in .rego, .yaml, .yml, .json, .wasm or .tar.gz, without _test", file.Name)
		case hasFile(s.folder, file.Name):
			return errRefused.Errorf("%s is in the host's policy folder; change it there, or use another name", file.Name)
		case hasFile(put[:i], file.Name):
			return errRefused.Errorf("two of the files are named %s", file.Name)
		}
		drop(file.Name)
		s.stored.files, size = append(s.stored.files, file), size+len(file.Content)
	}

	total := 0
	for _, file := range s.stored.files {
		total += len(file.Content)
	}
	if size > MaxPut || total > policyset.MaxTotalSize || len(s.stored.files) > policyset.MaxFiles {
		return fault.TooLarge.Errorf("policies are limited to %d MiB at a time, and to %d MiB and %d files in all",
			MaxPut>>20, policyset.MaxTotalSize>>20, policyset.MaxFiles)
	}
	return nil
}
