package postgres

import (
	"cmp"
	"slices"
	"strings"

	"github.com/berth/berth/components"
)

// Under READ COMMITTED, two commits could each find that a key is absent, or that a range has
// no other keys, and then write what the other relied on. So a commit first takes an advisory
// lock for all that it reads or writes, whether a row is there or not.

// lockMode is a set of the ways in which something is used.
type lockMode uint8

const (
	// shared goes with other shared uses.
	shared lockMode = 1 << iota
	// appending keeps out other transactions, but not other batches of the same one.
	appending
	exclusive
)

type lockSet map[int64]lockMode

// everything is held, shared, by every commit. One that needs too many locks has it alone instead.
const everything = 0

func (s lockSet) admits(other lockSet) bool {
	for id, mode := range other {
		if held := s[id]; held != 0 && (held != mode || mode&exclusive != 0) {
			return false
		}
	}
	return true
}

func (s lockSet) merge(other lockSet) {
	for id, mode := range other {
		s[id] |= mode
	}
}

func (b *backend) lockRequests(s lockSet) []lockRequest {
	requests := make([]lockRequest, 1, len(s)+1)
	requests[0] = lockRequest{b.lockID("everything", ""), s[everything]&exclusive != 0}
	for id, mode := range s {
		if id != everything && !requests[0].Exclusive {
			requests = append(requests, lockRequest{id, mode != shared})
		}
	}
	slices.SortFunc(requests[1:], func(a, b lockRequest) int { return cmp.Compare(a.ID, b.ID) })
	return requests
}

// separator is the one at which ranges have locks of their own.
const separator = "||"

// folderOf names what a key has in common with every range that holds it. Writers share that lock, and a listing has it alone.
func folderOf(key string) string {
	return strings.TrimRight(key[:max(strings.LastIndex(key, separator), 0)], "|")
}

// folderOfRange reports false for a range whose keys may be in several folders.
func folderOfRange(r components.Range) (string, bool) {
	return folderOf(r.Base), r.Separator == separator && (strings.HasSuffix(r.Base, separator) || !strings.HasSuffix(r.Base, "|"))
}
