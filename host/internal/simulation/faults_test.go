package simulation

import (
	"context"
	"errors"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/berth/berth/components"
)

// longestDelay is how late an operation can arrive: longer than every lease, and than a receipt lasts.
const longestDelay = 40 * time.Second

var (
	errAway      = components.WithFate(components.NotAttempted, errors.New("injected: the backend is away"))
	errReplyLost = errors.New("injected: the connection broke")
	errDead      = errors.New("the host has crashed")
)

// injector decides what becomes of each operation on a backend.
type injector struct {
	mu     sync.Mutex
	random *rand.Rand
	// rate is the share of operations that fail. It is 0 once the faults have ended.
	rate       float64
	awayUntil  map[string]time.Time // by backend
	untilCrash int                  // operations; none comes if it is 0
	crash      func()

	late     sync.WaitGroup
	injected map[string]int
}

// line is one process's connection to one backend.
type line struct {
	*injector
	backend string
	dead    *atomic.Bool
	// local is set for a backend inside the process, whose replies cannot be lost.
	local    bool
	sabotage sabotage
}

type fault string

const (
	none    fault = ""
	away    fault = "away"
	dropped fault = "lost before it acts"
	unheard fault = "lost after it acts"
	delayed fault = "late"
	crashed fault = "crash"
)

func (l line) choose() (_ fault, latency, delay time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	latency, delay = time.Duration(l.random.IntN(2000))*time.Microsecond, time.Duration(l.random.Float64()*l.random.Float64()*float64(longestDelay))
	chosen := none
	switch l.untilCrash--; {
	case l.rate == 0:
	case l.untilCrash == 0:
		chosen = crashed
	case time.Now().Before(l.awayUntil[l.backend]):
		chosen = away
	case l.random.Float64() >= l.rate:
	case l.random.IntN(40) == 0:
		chosen, l.awayUntil[l.backend] = away, time.Now().Add(delay/2)
	case l.local:
		chosen = away
	default:
		chosen = []fault{away, dropped, unheard, unheard, delayed}[l.random.IntN(5)]
	}
	l.injected[string(chosen)]++
	return chosen, latency, delay
}

// do makes an operation, or fails it. late is true if act runs after its caller has been answered.
func (l line) do(ctx context.Context, act func(ctx context.Context, late bool) error) error {
	if l.dead.Load() {
		return errDead
	}
	chosen, latency, delay := l.choose()
	time.Sleep(latency)
	var err error
	switch {
	case l.dead.Load():
	case chosen == away:
		err = errAway
	case chosen == dropped:
		err = errReplyLost
	case chosen == unheard:
		_, err = act(ctx, false), errReplyLost
	case chosen == crashed && l.local:
		l.crash()
	case chosen == delayed, chosen == crashed:
		l.late.Go(func() {
			time.Sleep(delay)
			_ = act(context.WithoutCancel(ctx), true)
		})
		if err = errReplyLost; chosen == crashed {
			l.crash()
		}
	default:
		err = act(ctx, false)
	}
	if l.dead.Load() {
		return errDead
	}
	return l.sabotage.misreport(err)
}

// read is do for an operation that changes nothing.
func read[T any](ctx context.Context, l line, get func(context.Context) (T, error)) (found T, err error) {
	err = l.do(ctx, func(ctx context.Context, late bool) (err error) {
		if !late {
			found, err = get(ctx)
		}
		return err
	})
	if err != nil {
		var nothing T
		return nothing, err
	}
	return found, nil
}

func (in *injector) stop() {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.rate = 0
}

// scheduleCrash has the host crash within so many operations.
func (in *injector) scheduleCrash(within int, crash func()) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.untilCrash, in.crash = 1+in.random.IntN(within), crash
}
