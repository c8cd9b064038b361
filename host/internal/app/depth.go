package app

import "context"

// MaxDepth is the longest chain of calls that guests may make through the host.
const MaxDepth = 16

type depthKey struct{}

// Depth returns how many calls deep ctx is.
func Depth(ctx context.Context) int {
	depth, _ := ctx.Value(depthKey{}).(int)
	return depth
}

// WithDepth returns a context that is that many calls deep.
func WithDepth(ctx context.Context, depth int) context.Context {
	return context.WithValue(ctx, depthKey{}, depth)
}
