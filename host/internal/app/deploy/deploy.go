// Package deploy keeps the versions of wasm apps in the system backend.
package deploy

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/app/site"
	"github.com/berth/berth/host/internal/app/wasmapp"
	"github.com/berth/berth/host/internal/durable/txn"
)

const (
	// A deployment has the lowest format that holds it, so that an earlier release can
	// run what it understands, and leaves alone what it would lose a part of.
	firstFormat = 1
	// format adds exposures, static files, vars and jobs.
	format = 2
	// KeptVersions is how many of an app's versions can be rolled back to.
	KeptVersions = 10
	// MaxApps is the most apps that a namespace may have deployed.
	MaxApps = 10_000
)

// Deployment is an app's versions, oldest first.
type Deployment struct {
	Format   int       `json:"format"`
	AppID    string    `json:"appId"`
	Current  int       `json:"current"`
	Versions []Version `json:"versions"`

	// Revision changes whenever the stored deployment does.
	Revision string `json:"-"`
	// Unreadable is set, and there are no versions, if the stored record cannot be used.
	Unreadable error `json:"-"`
}

// Version is a module with its settings.
type Version struct {
	Number     int              `json:"number"`
	Digest     string           `json:"digest"` // SHA-256, in hex
	Size       int              `json:"size"`
	DeployedAt time.Time        `json:"deployedAt"`
	Settings   wasmapp.Settings `json:"settings"`
	// Manifest lets a host start without compiling anything.
	Manifest abi.Manifest `json:"manifest"`
	Static   *Static      `json:"static,omitempty"`
}

// Static describes a version's static files, whose archive is stored as a module is.
type Static struct {
	Digest string `json:"digest"`
	Files  int    `json:"files"`
	Size   int    `json:"size"`
}

// Upload is what a new version is made of.
type Upload struct {
	Wasm     []byte
	Settings wasmapp.Settings
	// Static is a zip archive, or nil.
	Static []byte
}

// Version returns a version that has yet to get its number and its manifest.
func (u Upload) Version() (Version, error) {
	version := Version{Digest: Digest(u.Wasm), Size: len(u.Wasm), Settings: u.Settings}
	if u.Static != nil {
		files, err := site.Unpack(u.Static)
		if err != nil {
			return version, err
		}
		version.Static = &Static{Digest(u.Static), len(files.Files), files.Size}
	}
	return version, nil
}

func (v Version) digests() []string {
	if v.Static == nil {
		return []string{v.Digest}
	}
	return []string{v.Digest, v.Static.Digest}
}

func (v Version) needsNewFormat() bool {
	return v.Static != nil || len(v.Settings.Expose)+len(v.Settings.Vars)+len(v.Settings.Jobs)+len(v.Settings.Grants.SQL) > 0
}

// Version returns the version of that number, if it is still kept.
func (d Deployment) Version(number int) (Version, bool) {
	at := slices.IndexFunc(d.Versions, func(v Version) bool { return v.Number == number })
	if at < 0 {
		return Version{}, false
	}
	return d.Versions[at], true
}

// Digest names a module by its content.
func Digest(wasm []byte) string {
	sum := sha256.Sum256(wasm)
	return hex.EncodeToString(sum[:])
}

// Store holds one namespace's deployments. A change made from a Deployment
// that is out of date fails with [components.ErrConflict].
type Store struct {
	Backend   components.Backend
	Namespace string
}

func (s Store) table() string       { return "deployments/" + s.Namespace }
func (s Store) moduleTable() string { return "modules/" + s.Namespace }

// headsTable has a record for each namespace, whose revision changes with any of its deployments.
const headsTable = "deployment-heads"

// Revision changes whenever any deployment does.
func (s Store) Revision(ctx context.Context) (string, error) {
	head, err := s.Backend.Record(ctx, headsTable, s.Namespace)
	return head.Revision, err
}

func (s Store) commit(ctx context.Context, ops []components.RecordOp) error {
	head := components.RecordOp{Table: headsTable, Record: components.Record{Key: s.Namespace, Revision: rand.Text()}}
	return txn.CommitOnce(ctx, s.Backend, &components.Batch{Records: append(ops, head)})
}

// Each app keeps its own copy of a module, so that removing one cannot race with deploying another.
func moduleKey(appID, digest string) string { return appID + "/" + digest }

// List returns every deployment, by app id.
func (s Store) List(ctx context.Context) ([]Deployment, error) {
	records, err := s.Backend.Records(ctx, s.table(), "", "", MaxApps)
	if err != nil {
		return nil, err
	}
	deployments := make([]Deployment, len(records))
	for i, record := range records {
		deployments[i] = decode(record)
	}
	return deployments, nil
}

// Get returns an app's deployment, which has no versions if it was never deployed.
func (s Store) Get(ctx context.Context, appID string) (Deployment, error) {
	record, err := s.Backend.Record(ctx, s.table(), appID)
	if err != nil || record.Revision == "" {
		return Deployment{Format: format, AppID: appID}, err
	}
	return decode(record), nil
}

// ErrNewer means that a deployment was stored by a later release, so this one must leave it alone.
var ErrNewer = errors.New("it needs a newer Berth")

func decode(record components.Record) Deployment {
	var d Deployment
	err := json.Unmarshal(record.Value, &d)
	switch _, hasCurrent := d.Version(d.Current); {
	case d.Format > format:
		err = fmt.Errorf("the stored deployment has format %d: %w", d.Format, ErrNewer)
	case err != nil:
		err = fmt.Errorf("the stored deployment is damaged; deploy the app again: %w", err)
	case d.Format < firstFormat || d.AppID != record.Key || !hasCurrent:
		err = errors.New("the stored deployment is damaged; deploy the app again")
	}
	if err != nil {
		d = Deployment{Format: format, AppID: record.Key, Unreadable: err}
	}
	d.Revision = record.Revision
	return d
}

// Add stores an upload's version as the app's current one, and forgets the oldest if there are too many.
func (s Store) Add(ctx context.Context, d Deployment, upload Upload, version Version) (Deployment, error) {
	version.Number, version.DeployedAt = 1, time.Now().UTC()
	if len(d.Versions) > 0 {
		version.Number = d.Versions[len(d.Versions)-1].Number + 1
	}
	all := append(slices.Clip(d.Versions), version)
	forgotten := max(len(all)-KeptVersions, 0)
	d.Versions, d.Current = all[forgotten:], version.Number

	ops, contents := s.dropModules(d.AppID, all[:forgotten], d.Versions), [][]byte{upload.Wasm, upload.Static}
	for i, digest := range version.digests() {
		ops = append(ops, components.RecordOp{
			Table: s.moduleTable(), Record: components.Record{Key: moduleKey(d.AppID, digest), Value: contents[i], Revision: digest},
		})
	}
	return s.save(ctx, d, ops)
}

// Choose makes a kept version the current one.
func (s Store) Choose(ctx context.Context, d Deployment, number int) (Deployment, error) {
	d.Current = number
	return s.save(ctx, d, nil)
}

func (s Store) save(ctx context.Context, d Deployment, with []components.RecordOp) (Deployment, error) {
	if d.Format = firstFormat; slices.ContainsFunc(d.Versions, Version.needsNewFormat) {
		d.Format = format
	}
	value, err := json.Marshal(d)
	if err != nil {
		return d, err
	}
	put := components.RecordOp{Table: s.table(), IfRevision: d.Revision, IfAbsent: d.Revision == ""}
	d.Revision, d.Unreadable = rand.Text(), nil
	put.Record = components.Record{Key: d.AppID, Value: value, Revision: d.Revision}
	return d, s.commit(ctx, append(with, put))
}

// Remove forgets an app's deployment and its modules.
func (s Store) Remove(ctx context.Context, d Deployment) error {
	remove := components.RecordOp{Kind: components.Delete, Table: s.table(), Record: components.Record{Key: d.AppID}, IfRevision: d.Revision}
	return s.commit(components.Finishing(ctx), append(s.dropModules(d.AppID, d.Versions, nil), remove))
}

func (s Store) dropModules(appID string, gone, kept []Version) []components.RecordOp {
	var ops []components.RecordOp
	for _, version := range gone {
		for _, digest := range version.digests() {
			if !slices.ContainsFunc(kept, func(v Version) bool { return slices.Contains(v.digests(), digest) }) {
				ops = append(ops, components.RecordOp{
					Kind: components.Delete, Table: s.moduleTable(), Record: components.Record{Key: moduleKey(appID, digest)},
				})
			}
		}
	}
	return ops
}

// Module returns a stored module or archive, having checked it against its digest.
func (s Store) Module(ctx context.Context, appID, digest string) ([]byte, error) {
	record, err := s.Backend.Record(ctx, s.moduleTable(), moduleKey(appID, digest))
	if err != nil {
		return nil, err
	}
	if Digest(record.Value) != digest {
		return nil, fmt.Errorf("the stored module of %s is missing or does not match its digest; deploy it again", appID)
	}
	return record.Value, nil
}
