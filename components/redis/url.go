package redis

import (
	"errors"
	"net/url"
	"strings"

	"github.com/berth/berth/components"
)

// ParseURL turns a URL into a component's options:
//
//	redis://user:password@host:6379/2
//	rediss://host                                       (TLS)
//	redis://a:26379,b:26379?sentinelMasterName=main     (Sentinel)
//	redis://a:7000,b:7000?redisType=cluster             (Cluster)
//
// The query may hold any option. On Cluster, redisKeyPrefix defaults to
// "{berth}", which puts every key in one slot. Errors do not quote the URL.
func ParseURL(text string) (components.Options, error) {
	options := components.Options{}
	scheme, rest, _ := strings.Cut(text, "://")
	switch strings.ToLower(scheme) {
	case "rediss":
		options["enableTLS"] = "true"
	case "redis":
	default:
		return nil, errors.New("a Redis URL starts with redis:// or rediss://")
	}
	// net/url takes one host, so it is given the URL without the list.
	end := strings.IndexAny(rest+"/", "/?#")
	start := strings.LastIndex(rest[:end], "@") + 1
	parsed, err := url.Parse("redis://" + rest[:start] + "host" + rest[end:])
	malformed := errors.New("the Redis URL is malformed; it needs a host, and any of / ? # % in a password must be percent-encoded")
	if err != nil || start == end || strings.Contains(parsed.Path, "@") || parsed.Fragment != "" {
		return nil, malformed
	}
	query, err := url.ParseQuery(parsed.RawQuery)
	if err != nil {
		return nil, malformed
	}
	password, _ := parsed.User.Password()
	for name, value := range map[string]string{
		"redisHost": rest[start:end], "redisDB": strings.Trim(parsed.Path, "/"),
		"redisUsername": parsed.User.Username(), "redisPassword": password,
	} {
		if value != "" {
			options[name] = value
		}
	}
	for name := range query {
		options[name] = query.Get(name)
	}
	if options.Get("sentinelMasterName") != "" {
		options["failover"] = "true"
	} else if strings.EqualFold(options.Get("redisType"), "cluster") && options.Get("redisKeyPrefix") == "" {
		options["redisKeyPrefix"] = "{berth}"
	}
	return options, nil
}
