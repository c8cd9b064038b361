// Package simulation holds only tests. They run the building blocks on a fake
// clock, over backends that fail and a host that crashes as a seed decides, and
// check that every acknowledged effect happened once and nothing is stuck.
//
//	go test ./host/internal/simulation -schedules 20000
//	go test ./host/internal/simulation -run Schedules -seed 1234 -v
//	go test ./host/internal/simulation -run Postgres -postgres-schedules 500
//
// A seed fixes the workload and the sequence of faults, but not how Go schedules
// goroutines, so a failure may need -count to show again.
//
// A new arrangement of backends is a line in topologies. A new kind of work is a
// line in operations, and its handler in the app.
//
// Like package node, it may import any tier.
package simulation
