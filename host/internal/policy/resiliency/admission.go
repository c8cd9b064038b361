package resiliency

import (
	"sync"
	"time"
)

// The last second is counted in whole slices. One more than a second's worth
// is kept, so the count is never too low and a rate limit is never overshot.
const (
	slice      = 50 * time.Millisecond
	slicesKept = int64(time.Second/slice) + 1
)

// load holds the counters that an admission hook decides by.
type load struct {
	mu       sync.Mutex
	began    time.Time
	inFlight int64
	latest   int64 // the number of the newest slice
	admitted [slicesKept]int64
}

// reservation is an attempt that is counted before the hook has answered, so
// that attempts which ask at once cannot all take the last place.
type reservation struct {
	inFlight, lastSecond int64 // without this attempt
	slice                int64
}

func (l *load) reserve() reservation {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.began.IsZero() {
		l.began = time.Now()
	}
	r := reservation{inFlight: l.inFlight, slice: int64(time.Since(l.began) / slice)}
	for stale := max(l.latest, r.slice-slicesKept) + 1; stale <= r.slice; stale++ {
		l.admitted[stale%slicesKept] = 0
	}
	for _, count := range l.admitted {
		r.lastSecond += count
	}
	l.latest = r.slice
	l.admitted[r.slice%slicesKept]++
	l.inFlight++
	return r
}

func (l *load) cancel(r reservation) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.inFlight--
	if l.latest-r.slice < slicesKept {
		l.admitted[r.slice%slicesKept]--
	}
}

func (l *load) finish() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.inFlight--
}
