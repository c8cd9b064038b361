package kafka

import (
	"cmp"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/berth/berth/components"
	"github.com/berth/berth/internal/option"
)

// Options names every option of a broker, with those of Dapr's that have nothing to do here.
const Options = `brokers consumerGroup clientID initialOffset maxMessageBytes compression escapeHeaders excludeHeaderMetaRegex
	heartbeatInterval sessionTimeout consumerGroupRebalanceStrategy consumerFetchMin consumerFetchDefault
	clientConnectionTopicMetadataRefreshInterval
	authType authRequired saslUsername saslPassword saslMechanism disableTls skipVerify caCert clientCert clientKey
	oidcTokenEndpoint oidcClientID oidcClientSecret oidcScopes oidcExtensions
	oidcClientAssertionCert oidcClientAssertionKey oidcResource oidcAudience oidcKid
	version channelBufferSize clientConnectionKeepAliveInterval consumeRetryEnabled consumeRetryInterval
	backOffPolicy backOffDuration backOffInitialInterval backOffMaxInterval backOffMaxRetries backOffMaxElapsedTime
	backOffMultiplier backOffRandomizationFactor
	schemaRegistryURL schemaRegistryAPIKey schemaRegistryAPISecret schemaCachingEnabled schemaLatestVersionCacheTTL useAvroJSON`

const (
	// defaultMessageBytes is what a broker takes unless it is told otherwise.
	defaultMessageBytes = 1 << 20
	mostMessageBytes    = 64 << 20
	// fetchWait is how long a fetch waits for messages, and so how late a resumed partition can be.
	fetchWait = 500 * time.Millisecond
)

type settings struct {
	// common are the options of every client.
	common []kgo.Opt

	compression  kgo.CompressionCodec
	messageBytes int

	oldest             bool
	balancer           kgo.GroupBalancer
	heartbeat, session time.Duration
	fetchMin, fetch    int

	escapeHeaders bool
	excluded      *regexp.Regexp // may be nil
}

func readSettings(spec components.Spec) (*settings, error) {
	options := option.Read(spec)
	s := &settings{
		messageBytes:  cmp.Or(options.Int("maxMessageBytes", 0, 0), defaultMessageBytes),
		heartbeat:     seconds(options, "heartbeatInterval", 3*time.Second),
		session:       seconds(options, "sessionTimeout", 10*time.Second),
		fetchMin:      options.Int("consumerFetchMin", 1, 1),
		fetch:         min(options.Int("consumerFetchDefault", 1<<20, 1), mostMessageBytes),
		escapeHeaders: options.Bool("escapeHeaders"),
		oldest:        choose(options, "initialOffset", "newest", map[string]bool{"newest": false, "oldest": true}),
		compression: choose(options, "compression", "none", map[string]kgo.CompressionCodec{
			"none": kgo.NoCompression(), "gzip": kgo.GzipCompression(), "snappy": kgo.SnappyCompression(),
			"lz4": kgo.Lz4Compression(), "zstd": kgo.ZstdCompression(),
		}),
		// All three stop the whole group to rebalance. Dapr's members know no other way.
		balancer: choose(options, "consumerGroupRebalanceStrategy", "range", map[string]kgo.GroupBalancer{
			"range": kgo.RangeBalancer(), "sticky": kgo.StickyBalancer(), "roundrobin": kgo.RoundRobinBalancer(),
		}),
	}
	s.messageBytes = min(s.messageBytes, mostMessageBytes)
	if s.heartbeat < 10*time.Millisecond || s.heartbeat >= s.session {
		options.Refuse("heartbeatInterval", "must be 10ms or more, and shorter than sessionTimeout")
	}
	if pattern := options.String("excludeHeaderMetaRegex"); pattern != "" {
		var err error
		if s.excluded, err = regexp.Compile(pattern); err != nil {
			options.Refuse("excludeHeaderMetaRegex", "must be a regular expression")
		}
	}
	if options.String("schemaRegistryURL") != "" {
		option.Logger(spec.Logger).Warn("option schemaRegistryURL is ignored, and valueSchemaType=Avro is refused")
	}

	brokers := list(options.String("brokers"))
	if len(brokers) == 0 {
		options.Refuse("brokers", "must list at least one host:port")
	}
	refresh := cmp.Or(seconds(options, "clientConnectionTopicMetadataRefreshInterval", 0), 8*time.Minute)
	s.common = append(security(options),
		kgo.SeedBrokers(brokers...),
		kgo.ClientID(cmp.Or(options.String("clientID"), "berth")),
		kgo.AllowAutoTopicCreation(),
		kgo.MetadataMaxAge(min(max(refresh, time.Second), time.Hour)),
		kgo.MetadataMinAge(250*time.Millisecond),
		kgo.RetryBackoffFn(func(failures int) time.Duration { return time.Duration(min(failures, 10)) * 100 * time.Millisecond }),
	)
	return s, options.Err()
}

func (s *settings) connect(more ...kgo.Opt) (*kgo.Client, error) {
	return kgo.NewClient(slices.Concat(s.common, more)...)
}

// fetching returns the options of a client that reads.
func (s *settings) fetching() []kgo.Opt {
	return []kgo.Opt{
		kgo.FetchMinBytes(int32(s.fetchMin)), kgo.FetchMaxPartitionBytes(int32(s.fetch)), kgo.FetchMaxWait(fetchWait),
		// A transaction's marker has an offset, which a reader must pass to reach the end.
		kgo.KeepControlRecords(),
	}
}

// seconds reads a duration. For Dapr's Kafka, unlike its Redis, a bare number is a count of seconds.
func seconds(options *option.Reader, name string, fallback time.Duration) time.Duration {
	if count, err := strconv.ParseUint(options.String(name), 10, 31); err == nil {
		return time.Duration(count) * time.Second
	}
	return options.Duration(name, fallback)
}

// choose reads an option that is one of a few words, in any letter case.
func choose[T any](options *option.Reader, name, fallback string, choices map[string]T) T {
	chosen, ok := choices[cmp.Or(strings.ToLower(options.String(name)), fallback)]
	if !ok {
		options.Refuse(name, "must be one of "+strings.Join(slices.Sorted(maps.Keys(choices)), ", "))
	}
	return chosen
}

// list reads items that are separated by commas.
func list(text string) (items []string) {
	for item := range strings.SplitSeq(text, ",") {
		if item = strings.TrimSpace(item); item != "" {
			items = append(items, item)
		}
	}
	return items
}
