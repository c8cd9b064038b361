package bindings

import (
	"context"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/durable/scheduler"
	"github.com/berth/berth/host/internal/scope"
)

const (
	askTimeout = 30 * time.Second
	// The pause before something is tried again doubles from the first to the longest.
	firstPause, longestPause = 50 * time.Millisecond, 2 * time.Second
)

// Inputs runs one replica's input bindings. Its methods are not for concurrent use.
type Inputs struct {
	Replica   *app.Replica
	Scheduler *scheduler.Scheduler
	// Drain is how long deliveries may go on once their input is told to stop.
	Drain time.Duration

	followed map[*Binding]*follower
}

// follower keeps one input running for as long as the app wants it.
type follower struct {
	askAgain chan struct{}
	stop     func()
}

// Sync follows a change to the app or to its components. The app is asked again which inputs it takes.
func (all *Inputs) Sync() {
	receiver, ok := all.Replica.App.(app.BindingReceiver)
	if !ok {
		return
	}
	wanted := slices.DeleteFunc(scope.All[*Binding](all.Replica.Scope), func(b *Binding) bool { return !b.isInput() })
	all.stopExcept(wanted)
	if all.followed == nil {
		all.followed = map[*Binding]*follower{}
	}
	for _, b := range wanted {
		if all.followed[b] == nil {
			in := &input{Inputs: all, Binding: b, receiver: receiver, logger: b.Owner.Logger.With("binding", b.Name)}
			f := &follower{askAgain: make(chan struct{}, 1)}
			f.stop = start(func(ctx context.Context) { in.follow(ctx, f.askAgain) })
			all.followed[b] = f
		}
		select {
		case all.followed[b].askAgain <- struct{}{}:
		default:
		}
	}
}

// Stop ends every input, and returns once their deliveries have.
func (all *Inputs) Stop() { all.stopExcept(nil) }

func (all *Inputs) stopExcept(kept []*Binding) {
	var stopping sync.WaitGroup
	for b, f := range all.followed {
		if !slices.Contains(kept, b) {
			stopping.Go(f.stop)
			delete(all.followed, b)
		}
	}
	stopping.Wait()
}

// start runs work in the background. stop ends its context, and waits for it.
func start(work func(context.Context)) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { work(ctx) })
	return func() { cancel(); running.Wait() }
}

// input is one binding on its way to one replica.
type input struct {
	*Inputs
	*Binding
	receiver app.BindingReceiver
	logger   *slog.Logger
}

func (in *input) follow(ctx context.Context, askAgain <-chan struct{}) {
	var stop func()
	for first := true; ; first = false {
		select {
		case <-askAgain:
		case <-ctx.Done():
		}
		switch takes := in.ask(ctx); {
		case takes && stop == nil && in.timetable != nil:
			stop = start(in.fire)
		case takes && stop == nil:
			stop = start(in.read)
		case !takes && stop != nil:
			stop()
			stop = nil
		case !takes && first && ctx.Err() == nil:
			in.logger.Info("the app has no handler for an input binding, so that is not read")
		}
		if ctx.Err() != nil && stop == nil {
			return
		}
	}
}

// ask reports false once ctx has ended.
func (in *input) ask(ctx context.Context) (takes bool) {
	in.persist(ctx, "the app did not say whether it takes an input binding; asking again until it does", func() (err error) {
		ctx, cancel := context.WithTimeout(ctx, askTimeout)
		defer cancel()
		takes, err = in.receiver.TakesBinding(ctx, in.asInput)
		return err
	})
	return takes && ctx.Err() == nil
}

// persist calls try until it succeeds or ctx ends. It warns of a failure that differs from the last.
func (in *input) persist(ctx context.Context, warning string, try func() error) {
	for failures, last := 1, ""; ctx.Err() == nil; failures++ {
		err := try()
		if err == nil || ctx.Err() != nil {
			return
		}
		if err.Error() != last {
			last = err.Error()
			in.logger.Warn(warning, "error", err)
		}
		pause(ctx, failures)
	}
}

// pause waits after a failure, and reports whether ctx is still live.
func pause(ctx context.Context, failures int) bool {
	select {
	case <-time.After(min(firstPause<<min(failures-1, 10), longestPause)):
		return true
	case <-ctx.Done():
		return false
	}
}
