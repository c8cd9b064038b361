package listen

import (
	"errors"
	"net"
	"testing"
	"testing/synctest"
)

// pipes accepts a connection whenever it is asked.
type pipes struct{ net.Listener }

func (pipes) Close() error { return nil }

func (pipes) Accept() (net.Conn, error) {
	conn, _ := net.Pipe()
	return conn, nil
}

func TestConnectionsPastTheLimitWaitForOneToClose(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		listener, accepted := Limited(pipes{}), make(chan net.Conn, 2*maxConnections)
		var stopped error
		go func() {
			for stopped == nil {
				var conn net.Conn
				conn, stopped = listener.Accept()
				accepted <- conn
			}
		}()
		synctest.Wait()
		first := <-accepted
		if len(accepted) != maxConnections-1 {
			t.Fatalf("%d connections were accepted", len(accepted)+1)
		}
		first.Close()
		first.Close()
		if synctest.Wait(); len(accepted) != maxConnections {
			t.Fatalf("closing one let in %d", len(accepted)-maxConnections+1)
		}
		listener.Close()
		if synctest.Wait(); !errors.Is(stopped, net.ErrClosed) {
			t.Errorf("got %v", stopped)
		}
	})
}
