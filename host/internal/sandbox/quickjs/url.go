package quickjs

import (
	"regexp"
	"slices"
	"strings"
	"sync"

	whatwg "github.com/nlnwa/whatwg-url/url"
)

// These bound work that is not metered. That for a host and its user grows with the square of their length.
const (
	maxURL       = 32 << 10
	maxAuthority = 2 << 10
)

var authority = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(`(?i)^[\x00- ]*(?:(?:https?|wss?|ftp|file):[/\\]*|(?:[a-z][a-z0-9+.-]*:)?[/\\]{2,})([^/?#]*)`)
})

func tooLong(text string) bool {
	if len(text) <= maxAuthority {
		return false
	}
	found := authority().FindStringSubmatch(strings.NewReplacer("\t", "", "\r", "", "\n", "").Replace(text))
	return len(text) > maxURL || found != nil && len(found[1]) > maxAuthority
}

// url(text, base, part, value) parses a URL by the WHATWG's rules and, if a part is named, sets it. It returns
// href, protocol, username, password, hostname, port, pathname, search and hash, a line each, or else undefined.
func (vm *VM) url(args arguments) value {
	var texts [4]string
	for i := range texts {
		if args[i] != undefined {
			texts[i] = vm.text(args[i], maxURL+1)
		}
	}
	if strings.HasPrefix(texts[2], "host") && len(texts[3]) > maxAuthority || slices.ContainsFunc(texts[:], tooLong) {
		return undefined
	}
	u, err := whatwg.Parse(texts[0])
	if args[1] != undefined {
		if u, err = whatwg.Parse(texts[1]); err == nil {
			u, err = u.Parse(texts[0])
		}
	}
	if err != nil {
		return undefined
	}
	setPart(u, texts[2], texts[3])
	return vm.newText([]byte(strings.Join([]string{
		u.Href(false), u.Protocol(), u.Username(), u.Password(), u.Hostname(), u.Port(), u.Pathname(), u.Search(), u.Hash(),
	}, "\n")))
}

func setPart(u *whatwg.Url, part, text string) {
	switch part {
	case "protocol":
		u.SetProtocol(text)
	case "username":
		u.SetUsername(text)
	case "password":
		u.SetPassword(text)
	case "host":
		u.SetHost(text)
	case "hostname":
		u.SetHostname(text)
	case "port":
		u.SetPort(text)
	case "pathname":
		u.SetPathname(text)
	case "search":
		u.SetSearch(text)
	case "hash":
		u.SetHash(text)
	}
}
