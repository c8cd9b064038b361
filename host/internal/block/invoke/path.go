package invoke

import (
	"net/url"
	"path"
	"strings"

	"github.com/berth/berth/host/internal/wire/fault"
)

// CanonicalPath leaves a path as it was written, unless it has "." or ".."
// segments, however encoded. Those are resolved here, once, so that a policy
// and an app cannot take one path for two different ones.
func CanonicalPath(escaped string) (string, error) {
	if !strings.HasPrefix(escaped, "/") {
		escaped = "/" + escaped
	}
	if !strings.ContainsAny(escaped, ".%") {
		return escaped, nil
	}
	decoded, err := url.PathUnescape(escaped)
	if err != nil {
		return "", fault.Malformed.Errorf("the method's path is not valid: %w", err)
	}
	// Some servers take a backslash for a slash.
	slashed := strings.ReplaceAll(decoded, `\`, "/")
	for segment := range strings.SplitSeq(slashed, "/") {
		if segment == "." || segment == ".." {
			return (&url.URL{Path: path.Clean(slashed)}).EscapedPath(), nil
		}
	}
	return escaped, nil
}
