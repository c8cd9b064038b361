package configuration

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/wire/fault"
)

const (
	// format covers the stored form of an item.
	format = 1
	// revisionsTable has a record for each store, which every change to the store replaces.
	revisionsTable = "configurations"
	// pollEvery is how often a watch reads that record.
	pollEvery = 250 * time.Millisecond

	maxKeySize, maxItemSize = 512, 64 << 10
	page                    = 256
)

// own is a configuration.berth component, which keeps its items with the host's own records.
type own struct {
	backend     components.Backend
	name, table string
}

type storedItem struct {
	Format int `json:"format"`
	components.ConfigurationItem
}

// OpenOwn opens a configuration.berth component. Those of one name share their items.
func OpenOwn(backend components.Backend, spec components.Spec) components.ConfigurationStore {
	return &own{backend: backend, name: spec.Name, table: "configuration/" + spec.Name}
}

func (o *own) Configure(ctx context.Context, key string, item components.ConfigurationItem) error {
	value, err := json.Marshal(storedItem{format, item})
	switch {
	case key == "" || len(key) > maxKeySize || strings.ContainsFunc(key, unicode.IsControl) || !utf8.ValidString(key):
		err = fault.Malformed.Errorf("a key is from 1 to %d bytes of text, without control characters", maxKeySize)
	case len(value) > maxItemSize:
		err = fault.TooLarge.Errorf("an item is limited to %d KiB", maxItemSize>>10)
	}
	if err != nil {
		return components.WithFate(components.Refused, err)
	}
	revision := rand.Text()
	change := components.RecordOp{Table: o.table, Record: components.Record{Key: key, Value: value, Revision: revision}}
	if item.Value == "" {
		change.Kind = components.Delete
	}
	return o.backend.Commit(ctx, &components.Batch{Records: []components.RecordOp{
		change, {Table: revisionsTable, Record: components.Record{Key: o.name, Revision: revision}},
	}})
}

func (o *own) Configuration(ctx context.Context, keys []string) (components.ConfigurationItems, error) {
	records, err := o.records(ctx, keys)
	if err != nil {
		return nil, err
	}
	items := make(components.ConfigurationItems, len(records))
	for _, record := range records {
		var stored storedItem
		if err := json.Unmarshal(record.Value, &stored); err != nil || stored.Format > format {
			return nil, components.WithFate(components.Refused, fmt.Errorf("item %s needs a newer Berth, or is damaged", record.Key))
		}
		items[record.Key] = stored.ConfigurationItem
	}
	return items, nil
}

func (o *own) records(ctx context.Context, keys []string) (records []components.Record, _ error) {
	for _, key := range keys {
		record, err := o.backend.Record(ctx, o.table, key)
		if err != nil {
			return nil, err
		}
		if record.Key = key; record.Revision != "" {
			records = append(records, record)
		}
	}
	for after := ""; len(keys) == 0; after = records[len(records)-1].Key {
		more, err := o.backend.Records(ctx, o.table, "", after, page)
		if records = append(records, more...); len(records) > components.MaxConfigurationItems {
			return nil, components.ErrTooManyItems
		}
		if err != nil || len(more) < page {
			return records, err
		}
	}
	return records, nil
}

func (o *own) Watch(ctx context.Context, keys []string, changed func(components.ConfigurationItems)) error {
	var known components.ConfigurationItems
	revision := "unknown"
	// The revision is read first, so a change during a look leads to another.
	look := func(ctx context.Context) (components.ConfigurationItems, error) {
		latest, err := o.backend.Record(ctx, revisionsTable, o.name)
		if err != nil || latest.Revision == revision {
			return nil, err
		}
		items, err := o.Configuration(ctx, keys)
		if err != nil {
			return nil, err
		}
		changes := items.Since(known)
		known, revision = items, latest.Revision
		return changes, nil
	}
	if _, err := look(ctx); err != nil {
		return err
	}
	go func() {
		for ticks := time.Tick(pollEvery); ; {
			select {
			case <-ticks:
			case <-ctx.Done():
				return
			}
			if changes, _ := look(components.Patient(ctx)); len(changes) > 0 { // after a failure, the next look finds them
				changed(changes)
			}
		}
	}()
	return nil
}

func (*own) Close() error { return nil }
