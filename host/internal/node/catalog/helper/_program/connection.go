package main

import (
	"context"
	"errors"
	"io"
	"maps"
	"math"
	"net"
	"strings"
	"sync"

	"github.com/dapr/components-contrib/metadata"
	pb "github.com/dapr/dapr/pkg/proto/components/v1"
	"google.golang.org/grpc"
	grpcmetadata "google.golang.org/grpc/metadata"
	"google.golang.org/grpc/reflection"
	"google.golang.org/grpc/status"
)

// Fixed windows spare the pings with which gRPC would keep measuring a local link, and workers spare each call a new stack.
const (
	streamWindow, connectionWindow = 1 << 20, 4 << 20
	workers                        = 64
)

// service puts a new, uninitialised component behind a connection.
type service func(*connection)

// connection is one from the host. The protocol has no call that closes a
// component, so each connection has its own, which lasts as long as it does.
type connection struct {
	*grpc.Server

	mu     sync.Mutex
	opened []io.Closer
}

func serve(conn net.Conn, offer service) {
	c := &connection{Server: grpc.NewServer(
		grpc.MaxRecvMsgSize(math.MaxInt32), grpc.WaitForHandlers(true), grpc.NumStreamWorkers(workers),
		grpc.StaticStreamWindowSize(streamWindow), grpc.StaticConnWindowSize(connectionWindow),
		grpc.UnaryInterceptor(func(ctx context.Context, request any, _ *grpc.UnaryServerInfo, handle grpc.UnaryHandler) (any, error) {
			reply, err := handle(ctx, request)
			return reply, withoutSecrets(err)
		}),
		grpc.StreamInterceptor(func(server any, stream grpc.ServerStream, _ *grpc.StreamServerInfo, handle grpc.StreamHandler) error {
			return withoutSecrets(handle(server, stream))
		}),
	)}
	offer(c)
	reflection.Register(c)
	_ = c.Serve(newOnly(conn)) // it ends with the connection
	c.Stop()
	for _, component := range c.opened {
		if err := component.Close(); err != nil {
			log.Warnf("the component did not close cleanly: %v", err)
		}
	}
}

func withoutSecrets(err error) error {
	if err == nil {
		return nil
	}
	failure := status.Convert(err).Proto()
	failure.Message = secrets.hide(strings.ToValidUTF8(failure.Message, "?"))
	return status.ErrorProto(failure)
}

// open initialises a component, and has it closed with the connection.
func (c *connection) open(ctx context.Context, component io.Closer, options *pb.MetadataRequest, init func(metadata.Base) error) error {
	base := metadata.Base{Properties: writable(options.GetProperties())}
	if names := grpcmetadata.ValueFromIncomingContext(ctx, "x-component-instance"); len(names) > 0 {
		base.Name, _, _ = strings.Cut(names[0], "@") // a broker's group follows
	}
	secrets.learn(base.Properties)
	if err := init(base); err != nil {
		return err // many cannot be closed when half open
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.opened = append(c.opened, component)
	return nil
}

// writable returns metadata that a component may add to, as some do.
func writable(given map[string]string) map[string]string {
	if given == nil {
		return map[string]string{}
	}
	return given
}

// asText returns a component's metadata as protobuf takes it. A broker's headers may be any bytes.
func asText(given map[string]string) map[string]string {
	valid := maps.Clone(given)
	for name, value := range given {
		delete(valid, name)
		valid[strings.ToValidUTF8(name, "?")] = strings.ToValidUTF8(value, "?")
	}
	return valid
}

func names[T ~string](values []T) (texts []string) {
	for _, value := range values {
		texts = append(texts, string(value))
	}
	return texts
}

func orEmpty(text *string) string {
	if text == nil {
		return ""
	}
	return *text
}

// only is a listener that has one connection, and ends when that does.
type only struct {
	net.Conn
	next  chan net.Conn
	ended sync.Once
}

func newOnly(conn net.Conn) *only {
	o := &only{Conn: conn, next: make(chan net.Conn, 1)}
	o.next <- o
	return o
}

func (o *only) Accept() (net.Conn, error) {
	if conn, open := <-o.next; open {
		return conn, nil
	}
	return nil, errors.New("the connection has ended")
}

func (o *only) Addr() net.Addr { return o.LocalAddr() }

func (o *only) Close() error {
	o.ended.Do(func() { close(o.next) })
	return o.Conn.Close()
}
