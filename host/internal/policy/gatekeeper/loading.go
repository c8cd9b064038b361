package gatekeeper

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/policy/gatekeeper/policyset"
	"github.com/berth/berth/internal/filewatch"
	"github.com/berth/berth/policies"
)

// followInterval is how often the store is looked at for what other hosts have put.
const followInterval = 2 * time.Second

// sources is what a set of policies is compiled from.
type sources struct {
	folder []policies.File
	stored stored
}

func hasFile(files []policies.File, name string) bool {
	return slices.ContainsFunc(files, func(f policies.File) bool { return f.Name == name })
}

// files lets a file in the folder hide a stored one of its name.
func (s sources) files() []policies.File {
	files := slices.Clone(s.folder)
	for _, file := range s.stored.files {
		if !hasFile(s.folder, file.Name) {
			files = append(files, file)
		}
	}
	return files
}

// Start loads the policies, and fails if those in the folder do not compile.
// Without any, it compiles nothing.
func Start(ctx context.Context, options Options) (_ *Service, err error) {
	s := &Service{Options: options}
	s.current.Store(&generation{Set: &policyset.Set{Version: policyset.Hash()}})
	if options.AuditLog != "" {
		if s.audit, err = openAuditLog(options.AuditLog); err != nil {
			return nil, fmt.Errorf("opening the audit log: %w", err)
		}
	}

	s.updating.Lock()
	s.watch()
	err = s.loadFirst(ctx)
	s.updating.Unlock()
	if err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

func (s *Service) loadFirst(ctx context.Context) (err error) {
	var first sources
	if first.folder, err = s.readFolder(); err != nil {
		return err
	}
	if from, open := s.openStore(); open {
		if first.stored, err = from.read(ctx); err != nil {
			return fmt.Errorf("reading the stored policies: %w", err)
		}
	}
	if err = s.apply(ctx, first, nil); err == nil || first.stored.files == nil {
		return err
	}
	// Only a running host can remove a stored policy, so this one runs, and denies.
	s.sources, s.storedErr = first, err
	s.Logger.Error("the policies do not compile, so every check is denied", "error", err)
	return nil
}

// openStore does not open the backend: one that holds anything is open already.
func (s *Service) openStore() (_ store, open bool) {
	if s.System == nil {
		return store{}, false
	}
	backend := s.System.Opened()
	return store{backend, s.Namespace}, backend != nil
}

func (s *Service) readFolder() ([]policies.File, error) {
	if s.Folder == "" {
		return nil, nil
	}
	files, err := policyset.Read(s.Folder)
	if err != nil {
		return nil, fmt.Errorf("reading the policies: %w", err)
	}
	return slices.DeleteFunc(files, func(f policies.File) bool { return policyset.FormOf(f.Name) == policyset.Test }), nil
}

// apply puts policies in force, if they compile and commit, which may be nil, succeeds.
func (s *Service) apply(ctx context.Context, next sources, commit func() (revision string, err error)) error {
	old := s.current.Load()
	set := &policyset.Set{Version: policyset.Hash()}
	var err error
	if files := next.files(); files != nil {
		if set, err = (policyset.Compiler{Sandbox: s.Sandbox, Logger: s.Logger}).Compile(ctx, files, old.Set); err != nil {
			return errRefused.Wrap(err)
		}
	}
	if commit != nil {
		if next.stored.revision, err = commit(); err != nil {
			set.CloseExcept(old.Set)
			return err
		}
	}
	s.sources, s.storedErr = next, nil
	s.replace(set)
	if set.Version != old.Version {
		s.Logger.Info("policies loaded", "files", len(next.files()), "version", set.Version)
	}
	return nil
}

// replace waits for the requests that use the old set, and frees it.
func (s *Service) replace(set *policyset.Set) {
	old := s.current.Swap(&generation{Set: set})
	old.inUse.Lock()
	old.CloseExcept(set)
}

func (s *Service) watch() {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	stopWatching := func() {}
	if s.Folder != "" {
		stopWatching = filewatch.Watch(ctx, s.folderPaths, func() { s.reloadFolder(ctx) })
	}
	running.Go(func() { s.followStore(ctx) })
	s.stop = func() {
		cancel()
		stopWatching()
		running.Wait()
	}
}

func (s *Service) folderPaths() (paths []string) {
	entries, _ := policyset.List(s.Folder) // a folder that cannot be read shows as its files going
	for _, entry := range entries {
		paths = append(paths, entry.Path)
	}
	return paths
}

func (s *Service) reloadFolder(ctx context.Context) {
	s.updating.Lock()
	defer s.updating.Unlock()
	folder, err := s.readFolder()
	if err == nil {
		err = s.apply(ctx, sources{folder, s.sources.stored}, nil)
	}
	if s.folderErr = err; err != nil && ctx.Err() == nil {
		s.Logger.Error("the changed policies were refused, and the old ones stay", "error", err)
	}
}

func (s *Service) followStore(ctx context.Context) {
	ticker := time.NewTicker(followInterval)
	defer ticker.Stop()
	for refused := ""; ; {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		if from, open := s.openStore(); open {
			refused = s.reloadStore(ctx, from, refused)
		}
	}
}

// reloadStore returns a revision that does not compile, so that it is not tried again.
func (s *Service) reloadStore(ctx context.Context, from store, refused string) string {
	revision, err := from.revision(components.Patient(ctx))
	s.updating.Lock()
	defer s.updating.Unlock()
	// While the store cannot be reached, the policies in force stay.
	if err != nil || revision == s.sources.stored.revision || revision == refused {
		return refused
	}
	latest, err := from.read(ctx)
	if err == nil {
		err = s.apply(ctx, sources{s.sources.folder, latest}, nil)
	}
	if s.storedErr = err; err != nil && ctx.Err() == nil {
		s.Logger.Error("the stored policies were refused, and the old ones stay", "error", err)
		return latest.revision
	}
	return refused
}

// Close frees the policies. Later checks are denied.
func (s *Service) Close() error {
	s.stop()
	s.updating.Lock()
	defer s.updating.Unlock()
	s.replace(new(policyset.Set))
	return s.audit.close()
}
