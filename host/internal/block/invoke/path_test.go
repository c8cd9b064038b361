package invoke

import "testing"

func TestCanonicalPath(t *testing.T) {
	for written, want := range map[string]string{
		"orders/1":             "/orders/1",
		"/a%2Fb/c%20d/v1.2/":   "/a%2Fb/c%20d/v1.2/",
		"/a//b":                "/a//b",
		"/private%2F..%2Fopen": "/open",
		"/open/%2e%2e/private": "/private",
		`/open\..\private`:     "/private",
		"/../../x y":           "/x%20y",
	} {
		if got, err := CanonicalPath(written); err != nil || got != want {
			t.Errorf("%s: got %q, %v; want %q", written, got, err, want)
		}
	}
	if _, err := CanonicalPath("/%zz"); err == nil {
		t.Error("a broken escape was accepted")
	}
}
