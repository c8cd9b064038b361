// Package durable is the tier of work that outlives a process: transactions
// with their outbox, the scheduler, and the schedules that it reads.
//
// It may import scope and the tiers below that.
package durable
