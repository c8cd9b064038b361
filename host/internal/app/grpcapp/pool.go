package grpcapp

import (
	"context"
	"encoding/binary"
	"math"
	"net"
	"slices"
	"sync"
	"sync/atomic"

	"golang.org/x/net/http2"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/connectivity"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/status"
)

// maxConnections bounds those to one app. Once all are full, calls wait on the least busy.
const maxConnections = 256

// pool is a [grpc.ClientConnInterface] that opens another connection whenever those it has
// carry as many calls as the app allows on one. gRPC itself would have further calls wait,
// and if the app's calls depend on each other, wait for good.
type pool struct {
	target  string
	options []grpc.DialOption
	first   *grpc.ClientConn
	// perConnection is the app's MaxConcurrentStreams, or 0 until it has said.
	perConnection atomic.Int64

	mu     sync.Mutex
	links  []*link
	closed bool
}

type link struct {
	*grpc.ClientConn
	calls atomic.Int64
}

func newPool(target string, security credentials.TransportCredentials, options ...grpc.DialOption) (_ *pool, err error) {
	p := &pool{target: target}
	p.options = append(options, grpc.WithTransportCredentials(listening{security, &p.perConnection}))
	p.first, err = grpc.NewClient(target, p.options...)
	p.links = []*link{{ClientConn: p.first}}
	return p, err
}

// take returns a connection with one more call counted on it.
func (p *pool) take(ctx context.Context) (*link, error) {
	for p.perConnection.Load() == 0 {
		state := p.first.GetState()
		if p.first.Connect(); state != connectivity.Idle && state != connectivity.Connecting || !p.first.WaitForStateChange(ctx, state) {
			break // the call itself will say what is wrong
		}
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed {
		return nil, status.Error(codes.Canceled, "the channel to the app is closed")
	}
	limit := p.perConnection.Load()
	at := slices.IndexFunc(p.links, func(l *link) bool { return limit == 0 || l.calls.Load() < limit })
	var chosen *link
	switch {
	case at >= 0:
		chosen = p.links[at]
	case len(p.links) == maxConnections:
		chosen = slices.MinFunc(p.links, func(a, b *link) int { return int(a.calls.Load() - b.calls.Load()) })
	default:
		conn, err := grpc.NewClient(p.target, p.options...)
		if err != nil {
			return nil, err
		}
		chosen = &link{ClientConn: conn}
		p.links = append(p.links, chosen)
	}
	chosen.calls.Add(1)
	return chosen, nil
}

func (p *pool) Invoke(ctx context.Context, method string, request, reply any, options ...grpc.CallOption) error {
	l, err := p.take(ctx)
	if err != nil {
		return err
	}
	defer l.calls.Add(-1)
	return l.Invoke(ctx, method, request, reply, options...)
}

// NewStream counts a stream until ctx ends, which its caller must see to.
func (p *pool) NewStream(ctx context.Context, desc *grpc.StreamDesc, method string, options ...grpc.CallOption) (grpc.ClientStream, error) {
	l, err := p.take(ctx)
	if err != nil {
		return nil, err
	}
	context.AfterFunc(ctx, func() { l.calls.Add(-1) })
	return l.NewStream(ctx, desc, method, options...)
}

func (p *pool) Close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.closed = true
	for _, l := range p.links {
		l.Close()
	}
}

// listening notes the limit in each connection's first frame, which gRPC keeps to itself.
type listening struct {
	credentials.TransportCredentials
	limit *atomic.Int64
}

func (l listening) Clone() credentials.TransportCredentials {
	return listening{l.TransportCredentials.Clone(), l.limit}
}

func (l listening) ClientHandshake(ctx context.Context, authority string, raw net.Conn) (net.Conn, credentials.AuthInfo, error) {
	conn, info, err := l.TransportCredentials.ClientHandshake(ctx, authority, raw)
	if err != nil {
		return nil, nil, err
	}
	return &greeted{Conn: conn, limit: l.limit}, info, nil
}

type greeted struct {
	net.Conn
	limit *atomic.Int64 // nil once the first frame has passed
	start []byte
}

func (g *greeted) Read(p []byte) (int, error) {
	n, err := g.Conn.Read(p)
	if g.limit != nil {
		g.start = append(g.start, p[:n]...)
		if limit, whole := streamLimit(g.start); whole {
			g.limit.Store(limit)
			g.limit, g.start = nil, nil
		}
	}
	return n, err
}

// streamLimit reads the SETTINGS frame with which a server begins, once it is whole.
func streamLimit(start []byte) (limit int64, whole bool) {
	const head, entry, longest = 9, 6, 1 << 14
	if len(start) < head {
		return 0, false
	}
	length := int(binary.BigEndian.Uint32(start) >> 8)
	if limit = math.MaxInt64; http2.FrameType(start[3]) != http2.FrameSettings || length > longest {
		return limit, true
	}
	if len(start) < head+length {
		return 0, false
	}
	for setting := range slices.Chunk(start[head:head+length-length%entry], entry) {
		if http2.SettingID(binary.BigEndian.Uint16(setting)) == http2.SettingMaxConcurrentStreams {
			limit = max(int64(binary.BigEndian.Uint32(setting[2:])), 1)
		}
	}
	return limit, true
}
