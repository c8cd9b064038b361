package redis

import (
	"context"
	"fmt"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/berth/berth/components"
)

// Berth's own keys, after any redisKeyPrefix. formatVersion covers their layout.
const (
	formatVersion = 1
	// indexedFormat is that of a Redis in which some store's keys are indexed.
	indexedFormat = 2

	ownKeys     = "__berth:"
	formatKey   = ownKeys + "format"     // string
	tokenKey    = ownKeys + "lock-token" // string: the last fencing token
	markKeys    = ownKeys + "mark:"      // + key: a string that expires
	removedKeys = ownKeys + "removed:"   // + len(group):group topic: a string that expires
	indexKeys   = ownKeys + "index:"     // + key space + state, names or expiries: see ranges.go
	recordKeys  = ownKeys + "records:"   // + table: hash of key → due:len(revision):revision value
	orderKeys   = ownKeys + "order:"     // + table: sorted set of keys, all scored 0
	dueKeys     = ownKeys + "due:"       // + table: sorted set of keys, scored by due time
)

var (
	nowScript     = newScript("now", repeatable)
	recordsScript = newScript("records", repeatable)
)

type backend struct {
	settings settings
	pipe     *pipe
	prefix   string
	// atomic says that one script can reach every key.
	atomic bool
	// replicas is the most that any component has asked writes to wait for.
	replicas atomic.Int32
	// stamped is when the format was last written, in Unix nanoseconds.
	stamped atomic.Int64
}

func newBackend(s settings) *backend {
	return &backend{
		settings: s, pipe: newPipe(s), prefix: s.place.prefix,
		atomic: !s.place.cluster || hasHashTag(s.place.prefix),
	}
}

func hasHashTag(key string) bool {
	_, rest, _ := strings.Cut(key, "{")
	return strings.Index(rest, "}") > 0
}

// userKey returns where a state key, topic or lock is kept.
func (l link) userKey(name string) (string, error) {
	if name = l.space + name; strings.HasPrefix(name, ownKeys) {
		return "", refused("names that start with %s are kept for Berth's own use", ownKeys)
	}
	return l.prefix + name, nil
}

// checkServer finds a wrong address, password or format at once. It writes nothing.
func (b *backend) checkServer(ctx context.Context) error {
	stamp, err := b.pipe.one(ctx, repeatable, "get", b.prefix+formatKey)
	if hasCode(err, "NOPERM") {
		return nil // a user confined to its own keys never touches Berth's
	} else if err != nil || stamp == nil {
		return err
	}
	if version, err := strconv.Atoi(text(stamp)); err != nil || version > indexedFormat {
		return fmt.Errorf("the Redis at %s was written by a newer Berth: %s is %q, and this one reads up to %d",
			b.pipe.name, b.prefix+formatKey, stamp, indexedFormat)
	}
	return nil
}

// stampDue reports whether the next write to one of Berth's own keys should also
// write the format. That is not done once and for all, since Redis may come back empty.
func (b *backend) stampDue() bool { return time.Since(time.Unix(0, b.stamped.Load())) > time.Second }

func (b *backend) Marked(ctx context.Context, key string) (bool, error) {
	count, err := b.pipe.one(ctx, repeatable, "exists", b.prefix+markKeys+key)
	if integer(count) != 1 || b.replicas.Load() == 0 {
		return integer(count) == 1, err
	}
	// Whoever asks takes the work for done, so the replicas must have it too.
	p := plan{backend: b, writes: true}
	p.stamp()
	err = p.run(components.Finishing(ctx))
	return err == nil, err
}

func (b *backend) Now(ctx context.Context) (time.Time, error) {
	// The key sends it to the cluster node that judges leases.
	micros, err := b.pipe.run(ctx, nowScript, []string{b.prefix + formatKey})
	if err != nil {
		return time.Time{}, err
	}
	return time.UnixMicro(integer(micros)), nil
}

func (b *backend) Record(ctx context.Context, table, key string) (components.Record, error) {
	stored, err := b.pipe.one(ctx, repeatable, "hget", b.prefix+recordKeys+table, key)
	if err != nil || stored == nil {
		return components.Record{}, err
	}
	return decodeRecord(key, text(stored))
}

func (b *backend) Records(ctx context.Context, table, prefix, after string, limit int) ([]components.Record, error) {
	from, to := lexBounds(prefix, after)
	return b.indexed(ctx, table, orderKeys, "zrangebylex", from, to, limit)
}

// lexBounds returns ZRANGEBYLEX's bounds for the names with a prefix that sort after the given one.
func lexBounds(prefix, after string) (from, to string) {
	from, to = "["+prefix, "+"
	if after != "" && after >= prefix {
		from = "(" + after
	}
	for end := []byte(prefix); len(end) > 0 && to == "+"; end = end[:len(end)-1] {
		if end[len(end)-1]++; end[len(end)-1] != 0 {
			to = "(" + string(end)
		}
	}
	return from, to
}

func (b *backend) Due(ctx context.Context, table string, until time.Time, limit int) ([]components.Record, error) {
	return b.indexed(ctx, table, dueKeys, "zrangebyscore", "-inf", strconv.FormatInt(until.UnixMilli(), 10), limit)
}

func (b *backend) indexed(ctx context.Context, table, index, command, from, to string, limit int) ([]components.Record, error) {
	keys := []string{b.prefix + recordKeys + table, b.prefix + index + table}
	reply, err := b.pipe.run(ctx, recordsScript, keys, command, from, to, max(limit, 0))
	if err != nil {
		return nil, err
	}
	pairs := list(reply)
	records := make([]components.Record, len(pairs)/2)
	for i := range records {
		if records[i], err = decodeRecord(text(pairs[2*i]), text(pairs[2*i+1])); err != nil {
			return nil, err
		}
	}
	return records, nil
}

func dueMillis(record components.Record) int64 {
	if record.Due.IsZero() {
		return 0
	}
	return max(record.Due.UnixMilli(), 1)
}

func encodeRecord(r components.Record) string {
	return strconv.FormatInt(dueMillis(r), 10) + ":" + strconv.Itoa(len(r.Revision)) + ":" + r.Revision + string(r.Value)
}

func decodeRecord(key, stored string) (components.Record, error) {
	dueText, rest, _ := strings.Cut(stored, ":")
	lengthText, rest, _ := strings.Cut(rest, ":")
	due, dueErr := strconv.ParseInt(dueText, 10, 64)
	length, lengthErr := strconv.Atoi(lengthText)
	if dueErr != nil || lengthErr != nil || length < 0 || length > len(rest) {
		return components.Record{}, refused("record %q in Redis is damaged", key)
	}
	record := components.Record{Key: key, Revision: rest[:length], Value: []byte(rest[length:])}
	if due != 0 {
		record.Due = time.UnixMilli(due)
	}
	return record, nil
}
