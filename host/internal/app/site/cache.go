package site

import (
	"sync"

	"github.com/hashicorp/golang-lru/v2/simplelru"
	"golang.org/x/sync/singleflight"
)

// What a host keeps in memory. The sites used longest ago go first.
const (
	cacheSize  = 256 << 20
	cacheSites = 1024
)

// Cache keeps unpacked sites by the digests of their archives. The zero Cache is ready for use.
type Cache struct {
	loading singleflight.Group

	mu    sync.Mutex
	sites *simplelru.LRU[string, *Site]
	size  int
}

// Get returns a site, for which it reads the archive if it must.
func (c *Cache) Get(digest string, archive func() ([]byte, error)) (*Site, error) {
	if s := c.kept(digest); s != nil {
		return s, nil
	}
	loaded, err, _ := c.loading.Do(digest, func() (any, error) {
		if s := c.kept(digest); s != nil {
			return s, nil
		}
		packed, err := archive()
		if err != nil {
			return nil, err
		}
		s, err := Unpack(packed)
		if err == nil {
			c.keep(digest, s)
		}
		return s, err
	})
	s, _ := loaded.(*Site)
	return s, err
}

func (c *Cache) kept(digest string) *Site {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.sites == nil {
		c.sites, _ = simplelru.NewLRU(cacheSites, func(_ string, s *Site) { c.size -= s.Size }) // only a size below one fails
	}
	s, _ := c.sites.Get(digest)
	return s
}

func (c *Cache) keep(digest string, s *Site) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.sites.Add(digest, s)
	for c.size += s.Size; c.size > cacheSize; {
		c.sites.RemoveOldest()
	}
}
