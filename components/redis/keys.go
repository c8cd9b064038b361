package redis

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strconv"
	"strings"
	"sync"

	goredis "github.com/redis/go-redis/v9"
)

var globEscaper = strings.NewReplacer(`\`, `\\`, `*`, `\*`, `?`, `\?`, `[`, `\[`, `]`, `\]`)

// Keys walks the masters in order of address. Its cursor is SCAN's, an @, and the master's address.
func (s *stateStore) Keys(ctx context.Context, prefix, cursor string, limit int) (keys []string, next string, err error) {
	masters, err := s.masters(ctx)
	if err != nil {
		return nil, "", s.pipe.explain(err)
	}
	addresses := slices.Sorted(maps.Keys(masters))
	var position uint64
	if cursor != "" {
		positionText, address, _ := strings.Cut(cursor, "@")
		if position, err = strconv.ParseUint(positionText, 10, 64); err != nil {
			return nil, "", errors.New("the cursor is not one that this store issued")
		}
		if i := slices.Index(addresses, address); i >= 0 {
			addresses = addresses[i:]
		} else {
			position = 0 // the master has changed, so start again
		}
	}
	pattern := globEscaper.Replace(s.prefix+s.space+prefix) + "*"
	for limit = max(limit, 1); len(addresses) > 0 && len(keys) < limit; {
		var page []string
		master := masters[addresses[0]]
		if page, position, err = master.Scan(ctx, position, pattern, int64(max(limit, 100))).Result(); err == nil {
			page, err = s.stateKeys(ctx, master, page)
		}
		if err != nil {
			return nil, "", s.pipe.explain(err)
		}
		if keys = append(keys, page...); position == 0 {
			addresses = addresses[1:]
		}
	}
	if len(addresses) > 0 {
		next = strconv.FormatUint(position, 10) + "@" + addresses[0]
	}
	return keys, next, nil
}

func (b *backend) masters(ctx context.Context) (map[string]goredis.Cmdable, error) {
	cluster, ok := b.pipe.client.(*goredis.ClusterClient)
	if !ok {
		return map[string]goredis.Cmdable{"": b.pipe.client}, nil
	}
	var mu sync.Mutex
	masters := map[string]goredis.Cmdable{}
	err := cluster.ForEachMaster(ctx, func(_ context.Context, master *goredis.Client) error {
		mu.Lock()
		defer mu.Unlock()
		masters[master.Options().Addr] = master
		return nil
	})
	return masters, err
}

// stateKeys leaves out topics and Berth's own keys, and strips the backend's prefix.
func (s *stateStore) stateKeys(ctx context.Context, master goredis.Cmdable, keys []string) ([]string, error) {
	pipeline := master.Pipeline()
	types := make([]*goredis.StatusCmd, len(keys))
	for i, key := range keys {
		types[i] = pipeline.Type(ctx, key)
	}
	if _, err := pipeline.Exec(ctx); err != nil {
		return nil, err
	}
	var names []string
	for i, key := range keys {
		name, kind := key[len(s.prefix)+len(s.space):], types[i].Val()
		if (kind == "hash" || kind == "string") && !strings.HasPrefix(name, ownKeys) {
			names = append(names, name)
		}
	}
	return names, nil
}
