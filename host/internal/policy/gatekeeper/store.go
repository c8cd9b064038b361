package gatekeeper

import (
	"context"
	"crypto/rand"
	"fmt"
	"strings"

	"github.com/berth/berth/components"
	"github.com/berth/berth/policies"
)

const (
	// filesTable has a record for each file: storeFormat, then the content.
	filesTable = "policies"
	// headsTable has a record for each namespace, whose revision changes with any
	// of its files. Hosts watch it, and a change requires that it has not moved.
	headsTable  = "policy-heads"
	storeFormat = 1
	pageSize    = 64
)

// store keeps the policies that are put.
type store struct {
	backend   components.Backend
	namespace string
}

// stored is the store's content at one revision, which is "" if it has never been written.
type stored struct {
	files    []policies.File
	revision string
}

func (s store) revision(ctx context.Context) (string, error) {
	head, err := s.backend.Record(ctx, headsTable, s.namespace)
	return head.Revision, err
}

func (s store) prefix() string { return s.namespace + "/" }

// read starts again if a write comes between its pages.
func (s store) read(ctx context.Context) (stored, error) {
	for {
		before, err := s.revision(ctx)
		if err != nil || before == "" {
			return stored{}, err
		}
		files, err := s.readFiles(ctx)
		if err != nil {
			return stored{}, err
		}
		if after, err := s.revision(ctx); err != nil || after == before {
			return stored{files, before}, err
		}
	}
}

func (s store) readFiles(ctx context.Context) (files []policies.File, err error) {
	for after := ""; ; {
		records, err := s.backend.Records(ctx, filesTable, s.prefix(), after, pageSize)
		if err != nil || len(records) == 0 {
			return files, err
		}
		for _, record := range records {
			name := strings.TrimPrefix(record.Key, s.prefix())
			if len(record.Value) == 0 || record.Value[0] != storeFormat {
				return nil, fmt.Errorf("the policy %s was stored by a newer Berth", name)
			}
			files, after = append(files, policies.File{Name: name, Content: record.Value[1:]}), record.Key
		}
	}
}

// write fails with components.ErrConflict unless the store is at the given revision.
func (s store) write(ctx context.Context, at string, put []policies.File, remove []string) (revision string, err error) {
	revision = rand.Text()
	ops := []components.RecordOp{{
		Table: headsTable, Record: components.Record{Key: s.namespace, Value: []byte{storeFormat}, Revision: revision},
		IfRevision: at, IfAbsent: at == "",
	}}
	for _, name := range remove {
		ops = append(ops, components.RecordOp{Kind: components.Delete, Table: filesTable, Record: components.Record{Key: s.prefix() + name}})
	}
	for _, file := range put {
		value := append([]byte{storeFormat}, file.Content...)
		ops = append(ops, components.RecordOp{Table: filesTable, Record: components.Record{Key: s.prefix() + file.Name, Value: value, Revision: revision}})
	}
	return revision, s.backend.Commit(ctx, &components.Batch{Records: ops})
}
