package middleware

import (
	"cmp"
	"context"
	"errors"
	"hash/maphash"
	"math"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"path"
	"strconv"
	"strings"
	"sync"

	"github.com/hashicorp/golang-lru/v2/simplelru"
	"golang.org/x/time/rate"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/wire/fault"
)

// maxBuckets is how many pairs of a client and a path are remembered.
const maxBuckets = 100_000

// rateLimit is middleware.http.ratelimit.
type rateLimit struct {
	perSecond float64
	seed      maphash.Seed

	mu sync.Mutex
	// buckets go by a hash, so that a long path takes no more room than a short one.
	buckets *simplelru.LRU[uint64, *rate.Limiter]
}

// OpenRateLimit reads the option maxRequestsPerSecond.
func OpenRateLimit(spec components.Spec) (_ components.Component, err error) {
	r := &rateLimit{seed: maphash.MakeSeed()}
	r.perSecond, err = strconv.ParseFloat(cmp.Or(strings.TrimSpace(spec.Options.Get("maxRequestsPerSecond")), "100"), 64)
	if inRange := r.perSecond > 0 && r.perSecond <= 1e9; err != nil || !inRange {
		return nil, errors.New("option maxRequestsPerSecond must be a number above 0, and a billion at most")
	}
	r.buckets, err = simplelru.NewLRU[uint64, *rate.Limiter](maxBuckets, nil)
	return r, err
}

func (r *rateLimit) handle(_ context.Context, x *exchange) (goOn bool, err error) {
	plain, err := url.PathUnescape(x.request.Path)
	if err != nil {
		return false, fault.Malformed.Wrap(err)
	}
	bucket := r.bucket(maphash.Comparable(r.seed, [2]string{clientOf(x), path.Clean(plain)}))
	allowed := bucket.Allow()

	x.header.Set("X-Rate-Limit-Limit", strconv.FormatFloat(r.perSecond, 'f', 2, 64))
	x.header.Set("X-Rate-Limit-Duration", "1")
	x.header.Set("RateLimit-Limit", strconv.Itoa(int(math.Round(r.perSecond))))
	x.header.Set("RateLimit-Reset", "1")
	x.header.Set("RateLimit-Remaining", strconv.Itoa(int(bucket.Tokens())))
	if allowed {
		return true, nil
	}
	x.header.Set("Retry-After", strconv.FormatFloat(math.Ceil(1/r.perSecond), 'f', 0, 64))
	return x.refuseWith(http.StatusTooManyRequests, "You have reached maximum request limit.")
}

func (r *rateLimit) bucket(key uint64) *rate.Limiter {
	r.mu.Lock()
	defer r.mu.Unlock()
	bucket, known := r.buckets.Get(key)
	if !known {
		bucket = rate.NewLimiter(rate.Limit(r.perSecond), max(int(r.perSecond), 1))
		r.buckets.Add(key, bucket)
	}
	return bucket
}

// clientOf believes the nearest proxy, as Dapr does. A network of IPv6 is one client.
func clientOf(x *exchange) string {
	forwarded := strings.Join(x.request.Header["X-Forwarded-For"], ",")
	source, _, _ := net.SplitHostPort(x.source)
	for _, text := range []string{forwarded[strings.LastIndex(forwarded, ",")+1:], x.request.Header.Get("X-Real-Ip"), source} {
		text = strings.TrimSpace(text)
		if host, _, err := net.SplitHostPort(text); err == nil {
			text = host
		}
		address, err := netip.ParseAddr(text)
		if address = address.Unmap(); err == nil && address.Is4() {
			return address.String()
		} else if err == nil {
			return netip.PrefixFrom(address, 64).Masked().String()
		}
	}
	return ""
}

func (*rateLimit) Close() error { return nil }
