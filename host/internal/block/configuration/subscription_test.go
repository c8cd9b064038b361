package configuration

import (
	"context"
	"log/slog"
	"reflect"
	"testing"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/scope"
)

// fixedStore has items that never change, and keeps the function of its last watch.
type fixedStore struct {
	components.ConfigurationStore
	items   components.ConfigurationItems
	changed func(components.ConfigurationItems)
}

func (f *fixedStore) Configuration(context.Context, []string) (components.ConfigurationItems, error) {
	return f.items, nil
}

func (f *fixedStore) Watch(_ context.Context, _ []string, changed func(components.ConfigurationItems)) error {
	f.changed = changed
	return nil
}

func TestAnAppThatWasAwayGetsTheItemsOfTheNewStore(t *testing.T) {
	caller := &scope.Scope{Logger: slog.New(slog.DiscardHandler)}
	s := newSubscription("id", caller, app.Watch{Store: "settings"}, nil)
	defer s.cancel()
	load := func(items components.ConfigurationItems) *fixedStore {
		impl := &fixedStore{items: items}
		store := &Store{Component: &scope.Component{Name: "settings", Impl: impl, Owner: caller}, impl: impl}
		caller.SetResources(&scope.Resources{Components: map[string]scope.Resource{"settings": store}})
		if err := s.followStore(); err != nil {
			t.Fatal(err)
		}
		return impl
	}
	old := load(components.ConfigurationItems{"kept": {Value: "old"}, "gone": {Value: "old"}})
	load(components.ConfigurationItems{"kept": {Value: "new"}})
	old.changed(components.ConfigurationItems{"kept": {Value: "late"}})
	if want := (components.ConfigurationItems{"kept": {Value: "new"}, "gone": {}}); !reflect.DeepEqual(s.pending, want) {
		t.Errorf("the app is to get %v", s.pending)
	}
}
