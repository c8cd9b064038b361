// Package node puts a host together, and runs the life of its process: it opens
// the store, builds the blocks, joins a cluster, and stops all of it in order.
// Package seat holds each app's place on the host, package catalog opens
// components, and package listen opens ports.
//
// This is the top tier, and may import any other.
package node
