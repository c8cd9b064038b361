// Package observe is the tier of metrics, traces and logs.
//
// It may import config and wire.
package observe
