package sandbox

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/berth/berth/host/internal/sandbox/meter"
)

var (
	// ErrBusy means that every instance is taken and the queue is full, or that
	// the memory budget has no room. The call can be tried again later.
	ErrBusy = errors.New("too many calls are waiting for the module")
	// ErrClosed means that the pool has been closed.
	ErrClosed = errors.New("the module has been unloaded")

	errDiscarded = errors.New("the instance has been discarded")
	errNoMemory  = errors.New("its memory cannot grow")
)

// Cause says why a guest was stopped. Its values suit a metric's label.
type Cause string

// The causes of an Error.
const (
	Trapped     Cause = "trap"
	TimedOut    Cause = "timeout"
	Canceled    Cause = "canceled"
	OutOfMemory Cause = "out_of_memory"
	Exited      Cause = "exit"
)

// Error reports a call that the guest did not return from.
type Error struct {
	Cause Cause
	// Message is one line, with the guest's panic message if it printed one.
	Message string
	// Stack names the guest's functions, innermost first, one on each line. Those of
	// JavaScript have their source files and lines.
	Stack string
	// Stderr is the last of what the guest wrote there during the call. For a Go
	// guest that panics, it has files and lines.
	Stderr string

	cause error
}

func (e *Error) Error() string { return e.Message }

// Unwrap returns what was passed to Trap, or the context's error.
func (e *Error) Unwrap() error { return e.cause }

// The reasons for which the sandbox itself traps.
type (
	overdue     struct{ limit time.Duration }
	interrupted struct{ error }
	exit        struct{ code uint32 }
)

func (o overdue) Error() string     { return fmt.Sprintf("it ran past its deadline of %s", o.limit) }
func (overdue) Unwrap() error       { return context.DeadlineExceeded }
func (i interrupted) Unwrap() error { return i.error }
func (e exit) Error() string        { return fmt.Sprintf("it exited with code %d", e.code) }

// fail explains an error from wazero, and marks the instance as spent.
func (inst *Instance) fail(err error) error {
	if inst.failure != nil {
		return inst.failure
	}
	what, stack, _ := strings.Cut(err.Error(), "\nwasm stack trace:\n\t")
	what = strings.TrimPrefix(what, "wasm error: ")
	if inst.trapped != nil {
		err, what = inst.trapped, inst.trapped.Error()
	}
	e := &Error{Stack: tidyStack(stack), Stderr: string(inst.stderr.text), cause: err}

	_, stopped := errors.AsType[interrupted](err)
	_, late := errors.AsType[overdue](err)
	_, exited := errors.AsType[exit](err)
	switch panicked := inst.stderr.panicMessage(); {
	case late, stopped && errors.Is(err, context.DeadlineExceeded):
		e.Cause, e.Message = TimedOut, "the guest timed out: "+what
	case stopped:
		e.Cause, e.Message = Canceled, "the guest was stopped: "+what
	case inst.memory.refused:
		e.Cause, e.Message = OutOfMemory, "the guest ran out of memory: its limit is "+byteSize(inst.memory.limit)
	case panicked != "":
		e.Cause, e.Message = Trapped, "the guest trapped: "+panicked
	case exited:
		e.Cause, e.Message = Exited, "the guest stopped: "+what
	default:
		e.Cause, e.Message = Trapped, "the guest trapped: "+what
	}
	inst.failure = e
	if inst.script == nil || !inst.script.dying {
		inst.pool.countFailure(e.Cause)
	}
	return e
}

// tidyStack drops the meter's own frame, and the dot that follows an empty module name.
func tidyStack(stack string) string {
	frames := strings.Split(strings.TrimPrefix(stack, meter.YieldModule+"."+meter.YieldName+"()\n\t"), "\n\t")
	for i, frame := range frames {
		if !strings.HasPrefix(frame, "...") {
			frames[i] = strings.TrimPrefix(frame, ".")
		}
	}
	return strings.Join(frames, "\n")
}

// lastWords keeps the end of a guest's stderr. Once a Go panic begins it keeps
// the start of that, since the traceback that follows can be any length.
type lastWords struct {
	text      []byte
	panicking bool
}

const (
	maxLastWords    = 4 << 10
	maxPanicMessage = 512
)

func (w *lastWords) reset() { w.text, w.panicking = w.text[:0], false }

func (w *lastWords) Write(text []byte) (int, error) {
	w.write(text)
	return len(text), nil
}

func (w *lastWords) write(text []byte) {
	if !w.panicking && (bytes.HasPrefix(text, []byte("panic: ")) || bytes.HasPrefix(text, []byte("fatal error: "))) {
		w.text, w.panicking = w.text[:0], true
	}
	if w.panicking {
		w.text = append(w.text, text[:min(len(text), maxLastWords-len(w.text))]...)
		return
	}
	text = text[max(len(text)-maxLastWords, 0):]
	if excess := len(w.text) + len(text) - maxLastWords; excess > 0 {
		w.text = append(w.text[:0], w.text[excess:]...)
	}
	w.text = append(w.text, text...)
}

func (w *lastWords) panicMessage() string {
	if !w.panicking {
		return ""
	}
	line, _, _ := bytes.Cut(w.text[:min(len(w.text), maxPanicMessage)], []byte("\n"))
	return strings.ToValidUTF8(string(line), "\ufffd")
}
