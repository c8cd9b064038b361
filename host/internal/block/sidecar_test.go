package block

import (
	"io"
	"slices"
	"testing"
)

type storeWith []string

func (storeWith) Close() error         { return nil }
func (s storeWith) Features() []string { return s }

func TestAStoreClaimsOnlyWhatItHas(t *testing.T) {
	for _, c := range []struct {
		store io.Closer
		want  []string
	}{
		{io.NopCloser(nil), []string{"ETAG", "TRANSACTIONAL", "TTL", "ACTOR"}},
		{storeWith{"ETAG", "QUERY_API"}, []string{"ETAG"}},
		{storeWith{"TRANSACTIONAL", "ETAG"}, []string{"ETAG", "TRANSACTIONAL", "ACTOR"}},
		{storeWith{}, nil},
	} {
		if got := capabilities(c.store); !slices.Equal(got, c.want) {
			t.Errorf("%v: got %v, want %v", c.store, got, c.want)
		}
	}
}
