package catalog

import (
	"slices"
	"strings"
)

// daprTypes holds, by kind, the types that Dapr has built in and Berth has not. An empty list stands for all.
var daprTypes = map[string]string{
	"bindings": "", "configuration": "", "conversation": "", "workflow": "", "workflowbackend": "",
	"state": `aerospike alicloud.tablestore aws.dynamodb azure.blobstorage azure.cosmosdb azure.tablestorage cassandra
		cloudflare.workerskv cockroachdb coherence consul couchbase etcd gcp.firestore hashicorp.consul hazelcast jetstream
		memcached mongodb mysql oci.objectstorage oracledatabase postgres postgresql ravendb rethinkdb sqlite sqlite3
		sqlserver yugabyte yugabytedb zookeeper`,
	"pubsub": `aws.snssqs azure.eventhubs azure.servicebus azure.servicebus.queues azure.servicebus.topics azure.servicebusqueues
		gcp.pubsub jetstream kubemq mqtt mqtt3 pulsar rabbitmq rocketmq snssqs solace.amqp`,
	"secretstores": `alicloud.parameterstore aws.parameterstore aws.secretmanager azure.keyvault gcp.secretmanager
		hashicorp.vault huaweicloud.csms kubernetes tencentcloud.ssm`,
	"crypto":     "azure.keyvault dapr.kubernetes.secrets",
	"middleware": "http.routerchecker http.sentinel http.uppercase",
}

// onlyInDapr reports whether Dapr would start with a type that Berth does not have.
func onlyInDapr(componentType string) bool {
	kind, name, _ := strings.Cut(componentType, ".")
	names, known := daprTypes[kind]
	return known && !isBuiltIn(componentType) && (names == "" || slices.Contains(strings.Fields(names), name))
}
