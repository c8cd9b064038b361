package catalog

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/berth/berth/components"
	"github.com/berth/berth/components/embedded"
	"github.com/berth/berth/components/keys"
	"github.com/berth/berth/components/local"
	"github.com/berth/berth/components/pluggable"
	"github.com/berth/berth/components/redis"
	"github.com/berth/berth/host/internal/app/middleware"
	"github.com/berth/berth/host/internal/block/bindings"
	"github.com/berth/berth/host/internal/block/configuration"
	"github.com/berth/berth/host/internal/block/crypto"
	"github.com/berth/berth/host/internal/block/lock"
	"github.com/berth/berth/host/internal/block/pubsub"
	"github.com/berth/berth/host/internal/block/secrets"
	"github.com/berth/berth/host/internal/block/state"
	"github.com/berth/berth/host/internal/cluster"
	"github.com/berth/berth/host/internal/node/catalog/helper"
	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/internal/kafka"
	"github.com/berth/berth/internal/postgres"
	"github.com/berth/berth/internal/yamlfile"
)

// componentType is how a type of component opens, and the options that it takes beyond its kind's.
type componentType struct {
	open    opener
	options string
}

// anyOption is for a type that gives a meaning to whatever it is given.
const anyOption = "*"

// componentTypes is every type of component. A new one is a line here.
var componentTypes = map[string]componentType{
	"state.berth":      {open: inCluster(cluster.Store.StateStore, inDB(onDisk, (*embedded.DB).StateStore))},
	"pubsub.berth":     {open: inCluster(cluster.Store.Broker, inDB(onDisk, (*embedded.DB).Broker))},
	"lock.berth":       {open: inCluster(cluster.Store.LockStore, inDB(onDisk, (*embedded.DB).LockStore))},
	"state.in-memory":  {open: inDB(inMemory, (*embedded.DB).StateStore)},
	"pubsub.in-memory": {open: inDB(inMemory, (*embedded.DB).Broker)},
	"lock.in-memory":   {open: inDB(inMemory, (*embedded.DB).LockStore)},

	"state.redis":  {inRedis((*redis.Pool).StateStore), redisOptions},
	"pubsub.redis": {inRedis((*redis.Pool).Broker), redisOptions + " processingTimeout redeliverInterval maxRetrying maxLenApprox streamTTL"},
	"lock.redis":   {inRedis((*redis.Pool).LockStore), redisOptions},

	"pubsub.kafka":   {patient(kafka.Open), kafka.Options},
	"bindings.kafka": {patient(kafka.OpenBinding), kafka.BindingOptions},

	"configuration.berth": {open: ownConfiguration},
	"configuration.redis": {inRedis((*redis.Pool).ConfigurationStore), redisOptions},

	"bindings.cron": {alone(bindings.OpenCron), "schedule"},
	"bindings.http": {alone(bindings.OpenHTTP), bindings.HTTPOptions},

	"state.postgresql":  {inPostgres((*postgres.Pool).StateStore), postgres.StateOptions},
	"state.postgres":    {inPostgres((*postgres.Pool).StateStore), postgres.StateOptions},
	"pubsub.postgresql": {inPostgres((*postgres.Pool).Broker), postgres.Options},
	"lock.postgresql":   {inPostgres((*postgres.Pool).LockStore), postgres.Options},

	"secretstores.local.file": {alone(local.FileSecrets), "secretsFile nestedSeparator multiValued"},
	"secretstores.local.env":  {alone(local.EnvSecrets), "prefix"},

	"crypto.dapr.localstorage": {alone(keys.OpenFolder), "path"},
	"crypto.dapr.jwks":         {patient(keys.OpenJWKS), "jwks requestTimeout minRefreshInterval"},
	crypto.BuiltinType:         {alone(crypto.OpenBuiltin), "secretStore"},

	"middleware.http.wasm":        {inSandbox(middleware.OpenWasm), "url guestConfig strictSandbox timeout maxInstances maxMemory"},
	"middleware.http.opa":         {inSandbox(middleware.OpenOPA), "rego defaultStatus includedHeaders readBody"},
	"middleware.http.routeralias": {alone(middleware.OpenAlias), anyOption},
	"middleware.http.bearer":      {patient(middleware.OpenBearer), "issuer issuerURL audience clientID jwksURL"},
	"middleware.http.ratelimit":   {alone(middleware.OpenRateLimit), "maxRequestsPerSecond"},
	"middleware.http.oauth2": {
		alone(middleware.OpenOAuth2), "clientID clientSecret scopes authURL tokenURL redirectURL authHeaderName forceHTTPS pathFilter",
	},
	"middleware.http.oauth2clientcredentials": {
		alone(middleware.OpenClientCredentials), "clientID clientSecret scopes tokenURL headerName endpointParamsQuery authStyle pathFilter",
	},
}

// kind is the block that a kind of component belongs to, and the options that all its types take.
type kind struct {
	bind    func(*scope.Component) (scope.Resource, error)
	options string
}

// kinds holds each kind by the part of a type before the dot. A new block's kind is a line here.
var kinds = map[string]kind{
	"state":         {state.Bind, stateOptions},
	"pubsub":        {pubsub.Bind, brokerOptions},
	"lock":          {lock.Bind, "keyPrefix"},
	"secretstores":  {secrets.Bind, ""},
	"crypto":        {crypto.Bind, "allowedKeys encryptionKeyName cipher auditLog"},
	"middleware":    {middleware.Bind, ""},
	"bindings":      {bindings.Bind, bindings.Options},
	"configuration": {configuration.Bind, ""},
}

func isBuiltIn(componentType string) bool { return componentTypes[componentType].open != nil }

func kindOf(componentType string) string {
	kind, _, _ := strings.Cut(componentType, ".")
	return kind
}

// checkType reports a type of component that Berth does not have, and that no
// pluggable component's socket offers in the given environment.
func checkType(componentType string, env []string) error {
	if _, inHelper := helper.Lookup(componentType); inHelper || isBuiltIn(componentType) {
		return nil
	}
	_, noSocket := pluggable.Socket(componentType, env)
	if noSocket == nil {
		return nil
	}
	if errors.Is(noSocket, components.ErrUnsupported) {
		return unknownType(componentType)
	}
	return fmt.Errorf("%w (%w)", unknownType(componentType), noSocket)
}

func unknownType(componentType string) error {
	types := typeNames()
	if hint := yamlfile.DidYouMean(componentType, types); hint != "" && !namedByDapr(componentType) {
		return fmt.Errorf("there is no component type %s%s", componentType, hint)
	}
	kind := kindOf(componentType)
	if types = slices.DeleteFunc(types, func(t string) bool { return kindOf(t) != kind }); len(types) == 0 {
		return fmt.Errorf("there is no component type %s: Berth has no %s components", componentType, kind)
	}
	return fmt.Errorf("there is no component type %s; use %s, or another that berth components lists",
		componentType, strings.Join(slices.DeleteFunc(types, func(t string) bool { return !isBuiltIn(t) }), ", "))
}
