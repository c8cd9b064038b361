package pluggable

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync/atomic"
	"syscall"

	"google.golang.org/grpc"
	"google.golang.org/grpc/connectivity"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/berth/berth/components"
)

// maxMessage bounds each message from a component.
const maxMessage = 64 << 20

// Fixed windows spare the pings with which gRPC would keep measuring a local link.
const streamWindow, connectionWindow = 1 << 20, 4 << 20

var errClosed = errors.New("the component has been closed")

// instance is one of the configured components that a socket serves.
type instance struct {
	socket, name string
	// init is run on each new connection before anything else.
	init func(context.Context, *grpc.ClientConn) error

	conn atomic.Pointer[grpc.ClientConn]
	// turn is held while connecting. Unlike a mutex, a caller can give up waiting for it.
	turn   chan struct{}
	closed atomic.Bool
	// paused says that a broker has been told to send no more.
	paused atomic.Bool
}

func openInstance(ctx context.Context, socket, name string, init func(context.Context, *grpc.ClientConn) error) (*instance, error) {
	i := &instance{socket: socket, name: name, init: init, turn: make(chan struct{}, 1)}
	_, err := i.connection(ctx)
	return i, err
}

func (i *instance) live() *grpc.ClientConn {
	if conn := i.conn.Load(); conn != nil && conn.GetState() == connectivity.Ready {
		return conn
	}
	return nil
}

// connection returns one on which the component has been initialised.
func (i *instance) connection(ctx context.Context) (*grpc.ClientConn, error) {
	if conn := i.live(); conn != nil {
		return conn, nil
	}
	select {
	case i.turn <- struct{}{}:
		defer func() { <-i.turn }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	if conn := i.live(); conn != nil {
		return conn, nil
	}
	conn, err := dial(ctx, i.socket, i.name)
	if err != nil {
		return nil, err
	}
	if err := i.init(ctx, conn); err != nil {
		conn.Close()
		return nil, fmt.Errorf("the component at %s did not initialise: %s", i.socket, plain(err).Error()) // its fate is not the next call's
	}
	if lost := i.conn.Swap(conn); lost != nil {
		lost.Close()
	}
	if i.closed.Load() {
		conn.Close()
		return nil, errClosed
	}
	return conn, nil
}

// Invoke and NewStream make an instance a connection that generated clients can use.
func (i *instance) Invoke(ctx context.Context, method string, request, reply any, options ...grpc.CallOption) error {
	conn, err := i.connection(ctx)
	if err != nil {
		return components.WithFate(components.NotAttempted, err)
	}
	return conn.Invoke(ctx, method, request, reply, options...)
}

func (i *instance) NewStream(ctx context.Context, desc *grpc.StreamDesc, method string, options ...grpc.CallOption) (grpc.ClientStream, error) {
	conn, err := i.connection(ctx)
	if err != nil {
		return nil, err
	}
	return conn.NewStream(ctx, desc, method, options...)
}

func (i *instance) Close() error {
	i.closed.Store(true)
	if conn := i.conn.Swap(nil); conn != nil {
		conn.Close()
	}
	return nil
}

// dial returns a connection that does not mend itself. If gRPC reconnected
// unseen, a call could reach a new process that has not been initialised.
func dial(ctx context.Context, socket, instance string) (*grpc.ClientConn, error) {
	raw, err := new(net.Dialer).DialContext(ctx, "unix", socket)
	if errors.Is(err, syscall.ECONNREFUSED) {
		return nil, fmt.Errorf("the socket %s is stale: nothing is listening on it; start its component, or delete it", socket)
	}
	if err != nil {
		return nil, fmt.Errorf("the component cannot be reached: %w", err)
	}
	var used atomic.Bool
	conn, err := grpc.NewClient("passthrough:///localhost",
		grpc.WithContextDialer(func(context.Context, string) (net.Conn, error) {
			if used.Swap(true) {
				return nil, errors.New("the component has gone away")
			}
			return raw, nil
		}),
		grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithIdleTimeout(0),
		grpc.WithStaticStreamWindowSize(streamWindow), grpc.WithStaticConnWindowSize(connectionWindow),
		grpc.WithPerRPCCredentials(instanceName(instance)), grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(maxMessage)))
	if err != nil {
		raw.Close()
		return nil, err
	}
	conn.Connect()
	return conn, nil
}

// instanceName tells the component, with every call, which of its instances is meant.
type instanceName string

func (n instanceName) GetRequestMetadata(context.Context, ...string) (map[string]string, error) {
	return map[string]string{"x-component-instance": string(n)}, nil
}

func (instanceName) RequireTransportSecurity() bool { return false }
