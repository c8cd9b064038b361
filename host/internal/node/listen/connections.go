package listen

import (
	"net"
	"sync"
)

// Limited returns a listener that has at most maxConnections open. More wait to be accepted.
// Unlike netutil's, its connections can be half-closed, which net/http needs in
// order to refuse a large request without its answer being lost in a reset.
func Limited(listener net.Listener) net.Listener {
	l := &limitedListener{Listener: listener, open: make(chan struct{}, maxConnections), closed: make(chan struct{})}
	l.stop = sync.OnceFunc(func() { close(l.closed) })
	return l
}

type limitedListener struct {
	net.Listener
	open, closed chan struct{}
	stop         func()
}

func (l *limitedListener) Accept() (net.Conn, error) {
	select {
	case l.open <- struct{}{}:
	case <-l.closed:
		return nil, net.ErrClosed
	}
	conn, err := l.Listener.Accept()
	if err != nil {
		<-l.open
		return nil, err
	}
	return &countedConn{Conn: conn, leave: sync.OnceFunc(func() { <-l.open })}, nil
}

func (l *limitedListener) Close() error {
	l.stop()
	return l.Listener.Close()
}

type countedConn struct {
	net.Conn
	leave func()
}

func (c *countedConn) Close() error {
	defer c.leave()
	return c.Conn.Close()
}

func (c *countedConn) CloseWrite() error {
	if half, ok := c.Conn.(interface{ CloseWrite() error }); ok {
		return half.CloseWrite()
	}
	return nil
}
