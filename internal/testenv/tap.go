package testenv

import (
	"bytes"
	"net"
	"sync"
	"sync/atomic"
	"testing"
)

// Tap is a loopback proxy that can break the next request which holds a given text.
type Tap struct {
	Addr string

	trap atomic.Pointer[trap]
}

type trap struct {
	text []byte
	// arrive is nil if the request goes through and its reply is lost.
	arrive <-chan struct{}
	sprung chan struct{}
}

// NewTap passes connections on to a loopback address until the test ends.
func NewTap(t testing.TB, to string) *Tap {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
	tap := &Tap{Addr: listener.Addr().String()}
	go func() {
		for near, err := listener.Accept(); err == nil; near, err = listener.Accept() {
			if far, err := net.Dial("tcp", to); err != nil {
				near.Close()
			} else {
				go tap.carry(near, far)
			}
		}
	}()
	return tap
}

// LoseReply lets the next request that holds the text act, and hangs up in place of its reply.
func (tap *Tap) LoseReply(text string) (sprung <-chan struct{}) { return tap.set(text, nil) }

// Delay hangs up on the next request that holds the text. The request reaches
// the server when arrive is called, which returns once it has been answered.
func (tap *Tap) Delay(text string) (arrive func()) {
	allowed := make(chan struct{})
	sprung := tap.set(text, allowed)
	return sync.OnceFunc(func() {
		close(allowed)
		<-sprung
	})
}

func (tap *Tap) set(text string, arrive <-chan struct{}) <-chan struct{} {
	next := &trap{[]byte(text), arrive, make(chan struct{})}
	tap.trap.Store(next)
	return next.sprung
}

func (tap *Tap) carry(near, far net.Conn) {
	var caught atomic.Pointer[trap]
	go func() {
		defer near.Close()
		defer far.Close()
		for buffer := make([]byte, 64<<10); ; {
			n, err := far.Read(buffer)
			if trap := caught.Load(); trap != nil {
				close(trap.sprung)
				return
			}
			if _, unsent := near.Write(buffer[:n]); err != nil || unsent != nil {
				return
			}
		}
	}()
	for buffer := make([]byte, 64<<10); caught.Load() == nil; {
		n, err := near.Read(buffer)
		if err != nil {
			far.Close()
			return
		}
		if trap := tap.trap.Load(); trap != nil && bytes.Contains(buffer[:n], trap.text) && tap.trap.CompareAndSwap(trap, nil) {
			if caught.Store(trap); trap.arrive != nil {
				near.Close()
				<-trap.arrive
			}
		}
		_, _ = far.Write(buffer[:n]) // the other direction finds a broken connection
	}
}
