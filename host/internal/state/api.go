package state

import (
	"maps"
	"time"

	"github.com/berth/berth/components"
)

// InTransaction returns the write as one operation, "upsert" or "delete", of a
// transaction whose metadata goes under the write's own.
func (w Write) InTransaction(operation string, shared map[string]string) (Write, error) {
	if w.Delete = operation == "delete"; !w.Delete && operation != "upsert" {
		return w, ErrOperation.Errorf("operation type %s not supported", operation)
	}
	if len(shared) > 0 {
		own := w.Metadata
		w.Metadata = maps.Clone(shared)
		maps.Copy(w.Metadata, own)
	}
	return w, nil
}

// Metadata returns what Dapr's APIs say of an item beside its value and ETag.
func Metadata(item components.Item) map[string]string {
	if item.Expires.IsZero() {
		return nil
	}
	return map[string]string{"ttlExpireTime": item.Expires.UTC().Format(time.RFC3339)}
}
