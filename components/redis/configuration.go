package redis

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"github.com/berth/berth/components"
	"github.com/berth/berth/internal/option"
)

const (
	// keyEvents are the notifications that a watch needs: by key, of strings that are set, deleted, expired or evicted.
	keyEvents = "Kg$xe"
	// pollEvery is how often a watch reads its keys where it cannot count on notifications.
	pollEvery = 2 * time.Second
)

// configurationStore reads strings of the form VALUE or VALUE||VERSION, as Dapr's does.
type configurationStore struct{ link }

// ConfigurationStore opens a configuration.redis component.
func (p *Pool) ConfigurationStore(ctx context.Context, spec components.Spec) (components.ConfigurationStore, error) {
	link, err := p.join(ctx, spec, option.Read(spec))
	if err != nil {
		return nil, err
	}
	return &configurationStore{link}, nil
}

// Backend hides the link's, since nothing is committed to this component.
func (*configurationStore) Backend() components.Backend { return nil }

func (s *configurationStore) Configuration(ctx context.Context, keys []string) (_ components.ConfigurationItems, err error) {
	if len(keys) == 0 {
		if keys, err = s.allKeys(ctx); err != nil {
			return nil, err
		}
	}
	items := make(components.ConfigurationItems, len(keys))
	for _, name := range keys {
		key, err := s.userKey(name)
		if err != nil {
			continue // Berth's own keys are no settings
		}
		reply, err := s.pipe.one(ctx, repeatable, "get", key)
		if err != nil && !hasCode(err, "WRONGTYPE") {
			return nil, err
		}
		value, _ := reply.(string)
		var item components.ConfigurationItem
		if item.Value = value; strings.Contains(value, "||") {
			at := strings.LastIndex(value, "||")
			item.Value, item.Version = value[:at], value[at+2:]
		}
		if item.Value != "" {
			items[name] = item
		}
	}
	return items, nil
}

func (s *configurationStore) allKeys(ctx context.Context) (keys []string, err error) {
	var mu sync.Mutex
	scan := func(ctx context.Context, node goredis.Cmdable) error {
		found := node.ScanType(ctx, 0, globEscaper.Replace(s.prefix+s.space)+"*", 1000, "string").Iterator()
		mu.Lock()
		defer mu.Unlock()
		for key := range found.Vals(ctx) {
			if !strings.HasPrefix(key, s.prefix+ownKeys) {
				keys = append(keys, key[len(s.prefix+s.space):])
			}
			if len(keys) > components.MaxConfigurationItems {
				break
			}
		}
		return found.Err()
	}
	if cluster, ok := s.pipe.client.(*goredis.ClusterClient); ok {
		err = cluster.ForEachMaster(ctx, func(ctx context.Context, node *goredis.Client) error { return scan(ctx, node) })
	} else {
		err = scan(ctx, s.pipe.client)
	}
	switch {
	case err != nil:
		return nil, s.pipe.explain(err)
	case len(keys) > components.MaxConfigurationItems:
		return nil, components.ErrTooManyItems
	}
	return keys, nil
}

// askForEvents adds to the server's notifications, and reports whether they can be counted on.
func (s *configurationStore) askForEvents(ctx context.Context) bool {
	const setting = "notify-keyspace-events"
	if s.settings.place.cluster {
		return false // each node tells only of its own keys
	}
	current, err := s.pipe.client.ConfigGet(ctx, setting).Result()
	return err == nil && s.pipe.client.ConfigSet(ctx, setting, current[setting]+keyEvents).Err() == nil
}

// watch is one call of Watch, on a connection of its own.
type watch struct {
	*configurationStore
	keys    []string
	channel string // what a key's channel starts with
	known   components.ConfigurationItems
	// told says that the server sends notifications, and behind that some may have been missed.
	told, behind bool
}

func (s *configurationStore) Watch(ctx context.Context, keys []string, changed func(components.ConfigurationItems)) error {
	w := &watch{configurationStore: s, keys: keys, told: s.askForEvents(ctx)}
	w.channel = fmt.Sprintf("__keyspace@%d__:%s%s", s.settings.client.DB, s.prefix, s.space)
	patterns := []string{globEscaper.Replace(w.channel) + "*"}
	if len(keys) > 0 {
		patterns = patterns[:0]
		for _, key := range slices.Compact(slices.Sorted(slices.Values(keys))) {
			patterns = append(patterns, globEscaper.Replace(w.channel+key))
		}
	}
	events := s.pipe.client.PSubscribe(ctx, patterns...)
	context.AfterFunc(ctx, func() { events.Close() })
	var err error
	for i := 0; i < len(patterns) && err == nil; i++ {
		_, err = events.Receive(ctx) // each pattern's confirmation
	}
	if err != nil {
		err = s.pipe.explain(err)
	} else {
		w.known, err = s.Configuration(ctx, keys)
	}
	if err != nil {
		events.Close()
		return err
	}
	go w.run(ctx, events.ChannelWithSubscriptions(), changed)
	return nil
}

func (w *watch) run(ctx context.Context, events <-chan any, changed func(components.ConfigurationItems)) {
	for ticks := time.Tick(pollEvery); ; {
		var changes components.ConfigurationItems
		select {
		case event, open := <-events:
			if !open {
				return
			}
			if message, ok := event.(*goredis.Message); ok {
				changes = w.readKey(ctx, strings.TrimPrefix(message.Channel, w.channel))
			} else {
				w.behind = true // the connection is a new one, and the server may be too
			}
		case <-ticks:
			if w.behind {
				w.told = w.askForEvents(ctx)
			}
			if w.behind || !w.told {
				changes = w.readAll(ctx)
			}
		}
		if len(changes) > 0 && ctx.Err() == nil {
			changed(changes)
		}
	}
}

// readKey reports a key that was set even to the value that it had, as Dapr does.
func (w *watch) readKey(ctx context.Context, key string) components.ConfigurationItems {
	items, err := w.Configuration(ctx, []string{key})
	item, exists := items[key]
	switch _, existed := w.known[key]; {
	case err != nil:
		w.behind = true
		return nil
	case exists:
		w.known[key] = item
	case existed:
		delete(w.known, key)
	default:
		return nil
	}
	return components.ConfigurationItems{key: item}
}

func (w *watch) readAll(ctx context.Context) components.ConfigurationItems {
	items, err := w.Configuration(ctx, w.keys)
	if w.behind = err != nil; err != nil {
		return nil
	}
	changes := items.Since(w.known)
	w.known = items
	return changes
}
