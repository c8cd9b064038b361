package configuration

import (
	"reflect"
	"strings"
	"testing"

	"github.com/berth/berth/components"
	"github.com/berth/berth/components/memory"
)

func TestStoredItemsOpenAndNewerOnesAreRefused(t *testing.T) {
	db, err := memory.Open(nil)
	if err != nil {
		t.Fatal(err)
	}
	defer db.Close()
	batch := new(components.Batch)
	for key, stored := range map[string]string{
		"first": `{"format":1,"value":"red","version":"7","metadata":{"by":"ada"}}`,
		"newer": `{"format":2,"value":"red"}`,
	} {
		batch.Records = append(batch.Records, components.RecordOp{Table: "configuration/settings", Record: components.Record{Key: key, Value: []byte(stored), Revision: "r"}})
	}
	if err := db.Commit(t.Context(), batch); err != nil {
		t.Fatal(err)
	}
	store := OpenOwn(db, components.Spec{Name: "settings"})
	want := components.ConfigurationItems{"first": {Value: "red", Version: "7", Metadata: map[string]string{"by": "ada"}}}
	if items, err := store.Configuration(t.Context(), []string{"first"}); !reflect.DeepEqual(items, want) {
		t.Errorf("got %v, %v", items, err)
	}
	if _, err := store.Configuration(t.Context(), []string{"newer"}); err == nil || !strings.Contains(err.Error(), "newer Berth") {
		t.Errorf("a newer format gave %v", err)
	}
}
