package gatekeeper

import (
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/berth/berth/host/internal/wire/fault"
)

// separators matches, in an escaped path, what some server takes for one slash.
var separators = regexp.MustCompile(`(?i)(/|\\|%2F|%5C)+`)

// eachReading has judge allow a call in each way that a server may read it.
// Otherwise //admin or a verb in lower case would pass a rule that denies it.
func eachReading(namespace, verb, path string, judge func(attr []byte) error) error {
	readings := [][2]string{{strings.ToUpper(verb), separators.ReplaceAllString(path, "/")}, {verb, path}}
	for _, reading := range slices.Compact(readings) {
		decoded, err := url.PathUnescape(reading[1])
		if err != nil {
			return fault.Malformed.Wrap(err)
		}
		if err := judge(object("namespace", namespace, "verb", reading[0], "path", decoded)); err != nil {
			return err
		}
	}
	return nil
}
