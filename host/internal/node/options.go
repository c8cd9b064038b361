package node

import (
	"slices"
	"strings"

	"github.com/berth/berth/host/internal/config"
	"github.com/berth/berth/host/internal/crypto"
	"github.com/berth/berth/internal/yamlfile"
)

// kindOptions are the options that every type of a kind takes.
var kindOptions = map[string]string{
	"state": `keyPrefix actorStateStore ttlInSeconds primaryEncryptionKey secondaryEncryptionKey encryptionKeyBinding
		outboxPublishPubsub outboxPublishTopic outboxPubsub outboxDiscardWhenMissingState`,
	"pubsub": `consumerID concurrency queueDepth deduplicationWindow retention maxBacklog
		allowedTopics protectedTopics publishingScopes subscriptionScopes`,
	"lock":   "keyPrefix",
	"crypto": "allowedKeys encryptionKeyName cipher auditLog",
}

// redisOptions includes those of Dapr's that the component itself refuses or warns of.
const redisOptions = `redisHost redisPort redisUsername redisPassword redisDB redisType redisKeyPrefix keySpace
	failover sentinelMasterName sentinelUsername sentinelPassword
	enableTLS insecureSkipTLSVerify caCert clientCert clientKey
	redisMaxRetries maxRetries redisMinRetryInterval redisMaxRetryInterval
	dialTimeout readTimeout writeTimeout poolTimeout idleTimeout maxConnAge poolSize minIdleConns
	useEntraID useAzureAD useOIDC queryIndexes idleCheckFrequency maxRetryBackoff`

// typeOptions are the further options of each type. One that is not here, such
// as a pluggable type, names its options itself.
var typeOptions = map[string]string{
	"state.berth": "", "pubsub.berth": "", "lock.berth": "",
	"state.in-memory": "", "pubsub.in-memory": "", "lock.in-memory": "",

	"state.redis":  redisOptions,
	"pubsub.redis": redisOptions + " processingTimeout redeliverInterval maxLenApprox streamTTL",
	"lock.redis":   redisOptions,

	"secretstores.local.file": "secretsFile nestedSeparator multiValued",
	"secretstores.local.env":  "prefix",

	"crypto.dapr.localstorage": "path",
	"crypto.dapr.jwks":         "jwks requestTimeout minRefreshInterval",
	crypto.BuiltinType:         "secretStore",

	"middleware.http.wasm": "url guestConfig strictSandbox timeout maxInstances maxMemory",
	"middleware.http.opa":  "rego defaultStatus includedHeaders readBody",
}

// checkOptions finds the options that nothing would read. A misspelt one can
// leave a topic open or a store unencrypted, with nothing else to show it.
func checkOptions(component config.Component) (problems yamlfile.Problems) {
	own, listed := typeOptions[component.Type]
	if !listed {
		return nil
	}
	known := strings.Fields(kindOptions[kindOf(component.Type)] + " " + own)
	for _, item := range component.Metadata {
		if item.Name != "" && !slices.ContainsFunc(known, func(name string) bool { return strings.EqualFold(name, item.Name) }) {
			problems.Addf(item.Position, yamlfile.Suspect, "%s has no option %q%s", component.Type, item.Name, yamlfile.DidYouMean(item.Name, known))
		}
	}
	return problems
}
