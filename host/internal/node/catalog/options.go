package catalog

import (
	"slices"
	"strings"

	"github.com/berth/berth/host/internal/config"
	"github.com/berth/berth/internal/yamlfile"
)

const stateOptions = `keyPrefix actorStateStore ttlInSeconds primaryEncryptionKey secondaryEncryptionKey encryptionKeyBinding
	outboxPublishPubsub outboxPublishTopic outboxPubsub outboxDiscardWhenMissingState`

const brokerOptions = `consumerID concurrency queueDepth deduplicationWindow retention maxBacklog
	allowedTopics protectedTopics publishingScopes subscriptionScopes`

// redisOptions includes those of Dapr's that the component itself refuses or warns of.
const redisOptions = `redisHost redisPort redisUsername redisPassword redisDB redisType redisKeyPrefix keySpace keyIndex waitForReplicas
	failover sentinelMasterName sentinelUsername sentinelPassword
	enableTLS insecureSkipTLSVerify caCert clientCert clientKey
	redisMaxRetries maxRetries redisMinRetryInterval redisMaxRetryInterval
	dialTimeout readTimeout writeTimeout poolTimeout idleTimeout maxConnAge poolSize minIdleConns
	useEntraID useAzureAD useOIDC queryIndexes idleCheckFrequency maxRetryBackoff`

// checkOptions finds the options that nothing would read. A misspelt one can
// leave a topic open or a store unencrypted, with nothing else to show it.
func checkOptions(component config.Component) (problems yamlfile.Problems) {
	own, builtIn := componentTypes[component.Type]
	if !builtIn || own.options == anyOption {
		return nil // a pluggable type names its options itself
	}
	known := strings.Fields(kinds[kindOf(component.Type)].options + " " + own.options)
	for _, item := range component.Metadata {
		if item.Name != "" && !slices.ContainsFunc(known, func(name string) bool { return strings.EqualFold(name, item.Name) }) {
			problems.Addf(item.Position, yamlfile.Suspect, "%s has no option %q%s", component.Type, item.Name, yamlfile.DidYouMean(item.Name, known))
		}
	}
	return problems
}
