package gatekeeper

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"sync"
	"time"

	"go.opentelemetry.io/otel/trace"

	"github.com/berth/berth/abi"
)

const auditFormat = 1

// auditRecord is one line of the log. It leaves out attributes and metadata, which may be private.
type auditRecord struct {
	Format        int       `json:"v"`
	Time          time.Time `json:"time"`
	Call          string    `json:"call"`
	AppID         string    `json:"appId"`
	Principal     string    `json:"principal"`
	Roles         []string  `json:"roles,omitempty"`
	Kind          string    `json:"kind"`
	ID            string    `json:"id,omitempty"`
	Action        string    `json:"action"`
	Effect        string    `json:"effect,omitempty"`
	Rule          string    `json:"rule,omitempty"`
	Error         string    `json:"error,omitempty"`
	PolicyVersion string    `json:"policyVersion"`
	TraceID       string    `json:"traceId,omitempty"`
}

// auditLog appends decisions to a file before they are answered. A nil one records nothing.
type auditLog struct {
	path string

	mu       sync.Mutex
	file     *os.File // nil after a failure, until it opens again
	verified time.Time
}

func openAuditLog(path string) (*auditLog, error) {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return nil, err
	}
	log := &auditLog{path: path}
	return log, log.open()
}

// open also ends a line that a crash or a full disk has cut short.
func (l *auditLog) open() (err error) {
	if l.file, err = os.OpenFile(l.path, os.O_RDWR|os.O_APPEND|os.O_CREATE, 0o600); err != nil {
		return err
	}
	last := []byte{'\n'}
	if info, err := l.file.Stat(); err == nil && info.Size() > 0 {
		_, _ = l.file.ReadAt(last, info.Size()-1) // a pipe has no end to look at
	}
	if last[0] != '\n' {
		_, err = l.file.WriteString("\n")
	}
	return err
}

func newRecord(ctx context.Context, call, appID, version string, access *abi.Access, err error) auditRecord {
	record := auditRecord{
		Format: auditFormat, Time: time.Now().UTC(), Call: call, AppID: appID, PolicyVersion: version,
		Principal: access.PrincipalID, Roles: access.Roles, Kind: access.Kind, ID: access.ResourceID, Action: access.Action,
	}
	if span := trace.SpanContextFromContext(ctx); span.HasTraceID() {
		record.TraceID = span.TraceID().String()
	}
	if err != nil {
		record.Error = err.Error()
	}
	return record
}

func (l *auditLog) checked(ctx context.Context, appID, version string, accesses []abi.Access, results []Result) error {
	if l == nil {
		return nil
	}
	records := make([]auditRecord, len(results))
	for i, result := range results {
		records[i] = newRecord(ctx, "check", appID, version, &accesses[i], result.Err)
		records[i].Effect, records[i].Rule = result.effectName(), result.Rule
	}
	return l.append(records...)
}

func (l *auditLog) filtered(ctx context.Context, appID, version string, access *abi.Access, err error) error {
	if l == nil {
		return nil
	}
	return l.append(newRecord(ctx, "filter", appID, version, access, err))
}

func (l *auditLog) append(records ...auditRecord) error {
	var lines bytes.Buffer
	encoder := json.NewEncoder(&lines)
	for _, record := range records {
		_ = encoder.Encode(record) // it holds only strings and a present time
	}

	l.mu.Lock()
	defer l.mu.Unlock()
	var err error
	if l.file == nil || l.rotated() {
		_ = l.closeFile() // whatever has become of the old file, the new one is what matters
		err = l.open()
	}
	if err == nil {
		_, err = l.file.Write(lines.Bytes())
	}
	if err != nil {
		_ = l.closeFile()
		return errFailed.Errorf("the decision cannot be audited, so none is given: %w", err)
	}
	return nil
}

// rotated reports, at most once a second, that the path now leads to another file or to none.
func (l *auditLog) rotated() bool {
	if time.Since(l.verified) < time.Second {
		return false
	}
	l.verified = time.Now()
	open, _ := l.file.Stat()
	named, err := os.Stat(l.path)
	return err != nil || !os.SameFile(open, named)
}

func (l *auditLog) closeFile() (err error) {
	if l.file != nil {
		if info, statErr := l.file.Stat(); statErr == nil && info.Mode().IsRegular() {
			err = l.file.Sync()
		}
		err, l.file = errors.Join(err, l.file.Close()), nil
	}
	return err
}

func (l *auditLog) close() error {
	if l == nil {
		return nil
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.closeFile()
}
