package quickjs

import (
	"testing"

	w "github.com/berth/berth/host/internal/sandbox/wasmtest"
)

const (
	// The script's first line is the third of a.ts, and its second is the SDK's.
	twoLines = `{"version":3,"sources":["a.ts","berth:sdk/b.ts"],"mappings":"AAEA;ACAA"}`
	stack    = "at f (berth:bundle:1:1)\nat map (native)\nat g (berth:bundle:2:1)\n"
)

func withMap(text string) *SourceMap {
	return ReadSourceMap(w.Raw(w.Section(0, w.Seq(w.Name(mapSection), w.Code(text)))))
}

func TestAStackNamesTheUsersFiles(t *testing.T) {
	const unmapped = "at f (berth:bundle:1:1)\nat g (berth:bundle:2:1)\n"
	for text, want := range map[string]string{
		twoLines: "at f (a.ts:3:1)\n", "{": unmapped, `{"version":3,"mappings":"AAEA;ACAA"}`: unmapped,
	} {
		if got := withMap(text).Apply(stack); got != want {
			t.Errorf("with the map %s: got %q, want %q", text, got, want)
		}
	}
}

// A map comes with the user's module, and must not be able to crash the host.
func FuzzSourceMap(f *testing.F) {
	f.Add(twoLines, stack)
	f.Add(`{"sections":[{}]}`, stack)
	f.Fuzz(func(_ *testing.T, text, stack string) { withMap(text).Apply(stack) })
}
