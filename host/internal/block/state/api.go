package state

import (
	"time"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/wire/metadata"
)

// InTransaction returns the write as one operation, "upsert" or "delete", of a
// transaction whose metadata goes under the write's own.
func (w Write) InTransaction(operation string, shared map[string]string) (Write, error) {
	if w.Delete = operation == "delete"; !w.Delete && operation != "upsert" {
		return w, ErrOperation.Errorf("operation type %s not supported", operation)
	}
	var err error
	w.Metadata, err = metadata.Merge(shared, w.Metadata)
	return w, err
}

// Metadata returns what Dapr's APIs say of an item beside its value and ETag.
func Metadata(item components.Item) map[string]string {
	if item.Expires.IsZero() || item.Metadata != nil {
		return item.Metadata
	}
	return map[string]string{"ttlExpireTime": item.Expires.UTC().Format(time.RFC3339)}
}
