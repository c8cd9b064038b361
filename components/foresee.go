package components

import "time"

// After returns what an op with Seen leaves, given the store's default TTL and the ETag that it will choose.
func (op *StateOp) After(defaultTTL time.Duration, etag string) Item {
	if op.Kind == Delete {
		return Item{}
	}
	item, ttl := Item{Found: true, Value: op.Value, ETag: etag}, op.TTL
	if ttl == 0 {
		ttl = defaultTTL
	}
	if ttl == 0 {
		item.Expires = op.Seen.Expires
	} else if ttl > 0 {
		item.Expires = time.Now().Add(ttl)
	}
	return item
}
