package gatekeeper

import (
	"context"
	"regexp"
	"strings"
)

// separators matches, in an escaped path, what some server takes for one slash.
var separators = regexp.MustCompile(`(?i)(/|\\|%2F|%5C)+`)

// InvokeHoweverRead is Invoke for each way in which a server may read the call.
// Otherwise //admin or a verb in lower case would pass a rule that denies it.
func (g *Guard) InvokeHoweverRead(ctx context.Context, target, namespace, verb, path string) (context.Context, error) {
	if g != nil && g.invoke {
		plainVerb, plainPath := strings.ToUpper(verb), separators.ReplaceAllString(path, "/")
		if plainVerb != verb || plainPath != path {
			if ctx, err := g.Invoke(ctx, target, namespace, plainVerb, plainPath); err != nil {
				return ctx, err
			}
		}
	}
	return g.Invoke(ctx, target, namespace, verb, path)
}
