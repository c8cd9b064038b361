// Package conformance is the test suite that every component passes.
//
//	func TestConformance(t *testing.T) {
//		conformance.State(t, openStore(t))
//	}
//
// The suite needs only the basic contracts. It also tests each optional
// interface that a component has. Cases run in parallel under names of their
// own, so a component need not be empty and must stay open until t's cleanup.
package conformance

import (
	"crypto/rand"
	"errors"
	"reflect"
	"testing"
	"time"

	"github.com/berth/berth/components"
)

const (
	// brief is a TTL, lease or delay that a case waits out.
	brief = 150 * time.Millisecond
	// long is one that outlasts the suite.
	long = time.Hour
	// patience bounds every wait for something that must happen.
	patience = time.Minute
	// quiet is how long a case listens for something that must not.
	quiet = 200 * time.Millisecond
)

// awkward is not UTF-8, and holds what a careless encoding would trip on.
const awkward = "\x00\xff\xfe 9007199254740993 \"%v\" \r\n||"

// run runs the cases in parallel, and returns when all have ended.
func run[C components.Component](t *testing.T, suite string, subject C, cases map[string]func(*testing.T, C, string)) {
	t.Run(suite, func(t *testing.T) {
		for name, test := range cases {
			t.Run(name, func(t *testing.T) {
				t.Parallel()
				// The hash tag keeps a case's keys together on a sharded store.
				test(t, subject, "{"+rand.Text()[:10]+"}")
			})
		}
	})
}

func optional[I any](t *testing.T, c components.Component) I {
	t.Helper()
	capability, ok := c.(I)
	if !ok {
		t.Skipf("the component is not a %v", reflect.TypeFor[I]())
	}
	return capability
}

func wantError(t *testing.T, what string, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Fatalf("%s: got error %v, want %v", what, got, want)
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("%s: got %#v, want %#v", what, got, want)
	}
}

func eventually(t *testing.T, what string, condition func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !condition(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}
