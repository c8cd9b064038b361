package expose

import (
	"net/url"
	"path"
	"slices"
	"strings"
	"testing"
)

func TestParse(t *testing.T) {
	for text, want := range map[string]string{
		"/": "/", "/api/": "/api", "Shop.Example.com./": "shop.example.com/", "a.b/v1.0/x": "a.b/v1.0/x", "/.well-known": "/.well-known",
		"": "", "api": "", "//": "", "/a//b": "", "/a/../b": "", "/api/*": "", "/{id}": "", "*.example.com/": "", "https://a.b/": "", "a.b:80/": "", "/a%2Fb": "", "./": "",
	} {
		rule, err := Parse(text)
		if (err != nil) != (want == "") || err == nil && rule.String() != want {
			t.Errorf("%q: got %v, %v, want %q", text, rule, err, want)
		}
	}
}

func TestMatch(t *testing.T) {
	rules, _ := ParseAll([]string{"/api", "/api/admin", "shop.test/", "blog.test/posts"})
	for _, c := range [][3]string{
		{"x", "/api", "/api"}, {"x", "/api/", "/api"}, {"x", "/apix", ""}, {"x", "/API", ""}, {"x", "/api%2Fadmin", ""}, {"x", "/", ""},
		{"x", "/api/admin/a", "/api/admin"}, {"x", "/api/administer", "/api"}, {"x", "/api/" + strings.Repeat("a/", 5000), "/api"},
		{"SHOP.test.:8443", "/api", "shop.test/"}, {"shop.test.evil", "/", ""}, {"blog.test", "/api", "/api"}, {"", "/posts", ""},
	} {
		got := ""
		if rule, ok := Match(c[0], c[1], func(r Rule) bool { return slices.Contains(rules, r) }); ok {
			got = rule.String()
		}
		if got != c[2] {
			t.Errorf("%s %.40s: got %q, want %q", c[0], c[1], got, c[2])
		}
	}
}

// Whatever a server makes of a path that is let through, it stays under the prefix that it matched.
func FuzzCleanPath(f *testing.F) {
	for _, seed := range []string{"a", "../x", "%2e%2E/x", "a%2F..%2F..", `a\..\..`, "..;/x", "%252e%252e/x", "%61%", "a%00"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, rest string) {
		read, err := CleanPath("/api/" + rest)
		for round := 0; err == nil && round < 3; round++ {
			if resolved := path.Clean(strings.ReplaceAll(read, `\`, "/")); !strings.HasPrefix(resolved+"/", "/api/") {
				t.Fatalf("%q can be read as %q", rest, resolved)
			}
			read, err = url.PathUnescape(read)
		}
	})
}
