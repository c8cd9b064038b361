package embedded

import (
	"bytes"
	"encoding/binary"
	"errors"
	"slices"
	"time"

	"github.com/cockroachdb/pebble/v2"
)

// A key is a tag and then its parts. A <name> is prefixed with its length.
// Numbers are eight bytes, big-endian; times are Unix milliseconds, 0 for none.
const (
	tagSequence = 'N' //                                → ceiling of the commit sequence
	tagState    = 'S' // <store> key                    → expiry, ETag, value
	tagLock     = 'L' // <store> key                    → expiry, owner
	tagMark     = 'M' // key                            → expiry
	tagExpiry   = 'X' // expiry, one of the three above →
	tagRecord   = 'R' // <table> key                    → due, <revision>, value
	tagDue      = 'D' // <table> due key                →
	tagTopic    = 'H' // <broker> topic                 → first kept ID, a floor for the next ID
	tagMessage  = 'T' // <broker> <topic> ID            → time, count, count × (<key> <value>), data
	tagRemoved  = 'V' // <broker> <topic> ID            →
	tagGroup    = 'G' // <broker> <topic> group         → the ID after the greatest acknowledged
	tagUnacked  = 'P' // <broker> <topic> <group> ID    → (for IDs below that one)
)

const numberSize = 8

// keyOf returns the tag followed by the names. It has no spare capacity, so
// appending to it always copies.
func keyOf(tag byte, names ...string) []byte {
	key := []byte{tag}
	for _, name := range names {
		key = appendName(key, name)
	}
	return slices.Clip(key)
}

func appendName(b []byte, name string) []byte {
	return append(binary.AppendUvarint(b, uint64(len(name))), name...)
}

func cutName(b []byte) (name string, rest []byte) {
	length, n := binary.Uvarint(b)
	end := n + int(length)
	return string(b[n:end]), b[end:]
}

func appendNumber(b []byte, n uint64) []byte { return binary.BigEndian.AppendUint64(b, n) }
func number(b []byte) uint64                 { return binary.BigEndian.Uint64(b) }

func appendTime(b []byte, millis int64) []byte { return appendNumber(b, uint64(millis)) }
func millisOf(b []byte) int64                  { return int64(number(b)) }

func timeOf(b []byte) time.Time {
	if millis := millisOf(b); millis != 0 {
		return time.UnixMilli(millis)
	}
	return time.Time{}
}

// expired reports whether a value that starts with its expiry has passed it.
func expired(value []byte, now int64) bool {
	expiry := millisOf(value)
	return expiry != 0 && expiry <= now
}

// prefixEnd returns the least key greater than every key with the prefix.
func prefixEnd(prefix []byte) []byte {
	end := bytes.Clone(prefix)
	for end[len(end)-1] == 0xff { // stops at the tag
		end = end[:len(end)-1]
	}
	end[len(end)-1]++
	return end
}

// pageBounds returns the range of keys under base that have the prefix and sort after the given one.
func pageBounds(base []byte, prefix, after string) (from, to []byte) {
	from = append(base, prefix...)
	to = prefixEnd(from)
	if after != "" && after >= prefix {
		from = append(append(base, after...), 0)
	}
	return from, to
}

// get returns a copy of the key's value.
func get(r pebble.Reader, key []byte) (value []byte, found bool, err error) {
	value, closer, err := r.Get(key)
	if errors.Is(err, pebble.ErrNotFound) {
		return nil, false, nil
	} else if err != nil {
		return nil, false, err
	}
	value = bytes.Clone(value)
	return value, true, closer.Close()
}

// lookup is the type of get and probe.
type lookup func(r pebble.Reader, key []byte) (value []byte, found bool, err error)

// probe is get for a key that is probably new. It asks the deepest level's bloom
// filters too, but is slower for a key that has been written often or lately.
func probe(r pebble.Reader, key []byte) (value []byte, found bool, err error) {
	iter, err := r.NewIter(&pebble.IterOptions{UseL6Filters: true})
	if err != nil {
		return nil, false, err
	}
	if found = iter.SeekPrefixGE(key); found { // a key is its own prefix
		value = bytes.Clone(iter.Value())
	}
	return value, found, iter.Close()
}

// walk visits the keys in [from, to) until visit returns false. The slices are only lent.
func walk(r pebble.Reader, from, to []byte, visit func(key, value []byte) bool) error {
	if bytes.Compare(from, to) >= 0 {
		return nil
	}
	iter, err := r.NewIter(&pebble.IterOptions{LowerBound: from, UpperBound: to})
	if err != nil {
		return err
	}
	for ok := iter.First(); ok && visit(iter.Key(), iter.Value()); {
		ok = iter.Next()
	}
	return iter.Close()
}

// walkPrefix visits every key with the prefix, which it strips.
func walkPrefix(r pebble.Reader, prefix []byte, visit func(rest, value []byte)) error {
	return walk(r, prefix, prefixEnd(prefix), func(key, value []byte) bool {
		visit(key[len(prefix):], value)
		return true
	})
}
