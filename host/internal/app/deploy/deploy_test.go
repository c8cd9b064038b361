package deploy

import (
	"encoding/json"
	"os"
	"testing"

	"github.com/berth/berth/components"
)

// The fixture is never edited. Format 1 is in tests/testdata/formats.
func TestFormat2OpensWhole(t *testing.T) {
	stored, err := os.ReadFile("testdata/format-2.json")
	if err != nil {
		t.Fatal(err)
	}
	d := decode(components.Record{Key: "shop", Value: stored})
	if again, _ := json.Marshal(d); d.Unreadable != nil || string(again)+"\n" != string(stored) {
		t.Errorf("got %v %s", d.Unreadable, again)
	}
}
