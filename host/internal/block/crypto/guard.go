package crypto

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/lestrrat-go/jwx/v2/jwk"

	"github.com/berth/berth/components/keys"
	"github.com/berth/berth/host/internal/wire/fault"
)

// nameList holds key names, each of which also covers what is under it, such as
// its versions. One that ends in * covers all that start that way.
type nameList []string

// parseNameList takes names with commas between them, or a YAML list, which arrives as JSON.
func parseNameList(text string) nameList {
	return strings.FieldsFunc(text, func(r rune) bool { return strings.ContainsRune(",[]\" \t\n", r) })
}

func (l nameList) covers(name string) bool {
	return slices.ContainsFunc(l, func(entry string) bool {
		prefix, wild := strings.CutSuffix(entry, "*")
		return name == entry || strings.HasPrefix(name, entry+"/") || (wild && strings.HasPrefix(name, prefix))
	})
}

// guard is a provider's store for the length of one operation. Access is checked
// here because a name may come from inside a message, not from the request.
type guard struct {
	keys.Store
	provider *Provider
	used     []string // for the audit log
}

func (g *guard) Versions(ctx context.Context, name string) ([]string, error) {
	names, err := lookUp(ctx, g.provider, name, g.Store.Versions)
	if err != nil {
		g.used = append(g.used, name)
	}
	return names, err
}

func (g *guard) Key(ctx context.Context, fullName string) (jwk.Key, error) {
	g.used = append(g.used, fullName)
	return lookUp(ctx, g.provider, fullName, g.Store.Key)
}

func lookUp[T any](ctx context.Context, p *Provider, name string, find func(context.Context, string) (T, error)) (found T, err error) {
	switch {
	case !p.granted.covers(name):
		return found, fault.Denied.Errorf("the app has no grant for it; deploy it with --allow-key %s/%s", p.Name, name)
	case !p.allowed.covers(name):
		return found, fault.Denied.Errorf("it is not among the allowedKeys of component %s", p.Name)
	}
	// A missing key is an answer, not a failure to retry or to trip a breaker on.
	var missing error
	err = p.Call(ctx, "get", func(ctx context.Context) (err error) {
		if found, err = find(ctx, name); errors.Is(err, keys.ErrNoKey) {
			missing, err = err, nil
		}
		return err
	})
	return found, errors.Join(err, missing)
}
