package policies_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/berth/berth/policies"
)

func ExampleProgram_Filter() {
	program, err := policies.Gatekeeper([]policies.File{{
		Name:    "books.json",
		Content: []byte(`{"resource": "Book", "actions": ["manage"], "effect": "allow", "condition": {"authorId": "${P.id}"}}`),
	}})
	if err != nil {
		log.Fatal(err)
	}
	allow, deny, err := program.Filter(context.Background(), []byte(`{"principal": {"id": "u1"}, "resource": {"kind": "Book"}, "action": "read"}`))
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("allow %s\ndeny %s\n", allow, deny)
	// Output:
	// allow {"authorId":{"eq":"u1"}}
	// deny {"or":[]}
}

var regoSyntaxError = regexp.MustCompile(`(?m)^p.yaml:\d+: (unexpected \S+ (token|keyword)|illegal|invalid float)`)

// translate fails the test if the Rego that was written for a file does not parse.
func translate(t *testing.T, content []byte) {
	program, err := policies.Gatekeeper([]policies.File{{Name: "p.yaml", Content: content}})
	if err != nil {
		if !strings.HasPrefix(err.Error(), "p.yaml") || regoSyntaxError.MatchString(err.Error()) {
			t.Fatal(err)
		}
		return
	}
	// An error is fine here, and a panic is not.
	_, _, _ = program.Filter(t.Context(), []byte(`{"principal":{"id":"u","roles":["user"],"attr":{"l":[1]}},"resource":{"kind":"Book"},"action":"read"}`))
}

func FuzzRules(f *testing.F) {
	for _, name := range []string{"books.yaml", "users.json"} {
		content, err := os.ReadFile("examples/gatekeeper/" + name)
		if err != nil {
			f.Fatal(err)
		}
		f.Add(content)
	}
	f.Fuzz(translate)
}

func FuzzConditions(f *testing.F) {
	for _, expression := range []string{
		`("ownerId" eq P.id) && !has(R.attr.x)`, `P.attr.l.all(x, x + 1 > R.attr.n) ? {"a": 1}["a"] == -1.5e3 : R.id in ["a", null]`,
		`size(R.attr.s.split(",")[0]) / 2 <= 3u`, `(P.attr.a ? P.attr.b : P.attr.c).d == [1][0]`, `(P.attr.a + P.attr.b)[0].matches("x")`,
	} {
		f.Add(expression)
	}
	f.Fuzz(func(t *testing.T, expression string) {
		translate(t, fmt.Appendf(nil, `{apiVersion: dapr.io/v1alpha1, resourcePolicy: {resource: Book, rules: [
			{actions: [read], roles: [user], effect: allow, condition: {match: {expr: %q}}}]}}`, expression))
	})
}
