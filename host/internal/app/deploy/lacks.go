package deploy

import (
	"fmt"
	"maps"
	"slices"

	"github.com/berth/berth/host/internal/app/expose"
)

// Lacks names, for people, what an earlier version had that v does not.
func (v Version) Lacks(earlier Version) []string {
	kept := map[string]bool{}
	for _, feature := range v.features() {
		kept[feature] = true
	}
	lost := slices.Compact(slices.DeleteFunc(earlier.features(), func(feature string) bool { return kept[feature] }))
	if earlier.Number == 0 {
		return lost
	}
	was, is := earlier.Settings.Limits.WithDefaults(), v.Settings.Limits.WithDefaults()
	return slices.Concat(lost,
		lowered("deadline", was.Deadline, is.Deadline), lowered("memory", bytes(was.Memory), bytes(is.Memory)),
		lowered("concurrency", was.Concurrency, is.Concurrency), lowered("queue", was.Queue, is.Queue),
		lowered("body", bytes(was.Body), bytes(is.Body)), lowered("writes", bytes(was.Writes), bytes(is.Writes)),
		lowered("logs", bytes(was.Logs), bytes(is.Logs)))
}

func lowered[T ~int | ~int64](limit string, was, is T) []string {
	if is >= was {
		return nil
	}
	return []string{fmt.Sprintf("the %s limit of %v, which is now %v", limit, was, is)}
}

type bytes int64

func (b bytes) String() string {
	size, units := int64(b), []string{"", "Ki", "Mi", "Gi"}
	for size%1024 == 0 && len(units) > 1 {
		size, units = size/1024, units[1:]
	}
	return fmt.Sprintf("%d%s", size, units[0])
}

func (v Version) features() (features []string) {
	add := func(kind string, names ...string) {
		for _, name := range names {
			features = append(features, kind+" "+name)
		}
	}
	s := v.Settings
	add("the grant of secret", s.Grants.Secrets...)
	add("the grant of key", s.Grants.Keys...)
	add("the grant of HTTP to", s.Grants.HTTP...)
	add("the grant of binding", s.Grants.Bindings...)
	add("the grant of SQL on", s.Grants.SQL...)
	rules, _ := expose.ParseAll(s.Expose) // checked before they were stored
	for _, rule := range rules {
		add("the exposure of", rule.String())
	}
	add("var", slices.Sorted(maps.Keys(s.Vars))...)
	for _, job := range s.Jobs {
		add("the schedule of job", job.Name)
	}
	if v.Static != nil {
		features = append(features, "the static files")
	}
	if s.FreshInstance {
		features = append(features, "a fresh instance for each call")
	}
	add("route", v.Manifest.Routes...)
	for _, subscription := range v.Manifest.Subscriptions {
		add("the subscription to", subscription.Pubsub+"/"+subscription.Topic)
	}
	add("the handler of job", v.Manifest.Jobs...)
	add("the handler of binding", v.Manifest.Bindings...)
	for _, watch := range v.Manifest.Watches {
		add("the watch on", watch.Store)
	}
	for _, actor := range v.Manifest.Actors {
		add("actor type", actor.Name)
	}
	return features
}
