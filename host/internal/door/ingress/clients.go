package ingress

import (
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"sync"

	"github.com/hashicorp/golang-lru/v2/simplelru"
	"golang.org/x/time/rate"
)

// maxClients is how many clients' rates are known. The one seen longest ago starts afresh.
const maxClients = 100_000

// clients holds each client to its share.
type clients struct {
	Limits

	mu    sync.Mutex
	rates *simplelru.LRU[netip.Addr, *rate.Limiter]
	open  map[netip.Addr]int
}

func newClients(limits Limits) *clients {
	rates, _ := simplelru.NewLRU[netip.Addr, *rate.Limiter](maxClients, nil) // only a size below one fails
	return &clients{Limits: limits, rates: rates, open: map[netip.Addr]int{}}
}

// origin is where a request came from.
type origin struct {
	client netip.Addr
	scheme string
}

// originOf follows X-Forwarded-For from its end, for as long as it is a trusted proxy that speaks.
func (c *clients) originOf(r *http.Request) origin {
	from := origin{parseAddress(r.RemoteAddr), "http"}
	if r.TLS != nil {
		from.scheme = "https"
	}
	if !c.trusts(from.client) {
		return from
	}
	if scheme := r.Header.Get(protoHeader); scheme == "http" || scheme == "https" {
		from.scheme = scheme
	}
	for _, hop := range slices.Backward(strings.Split(strings.Join(r.Header[clientHeader], ","), ",")) {
		address := parseAddress(strings.TrimSpace(hop))
		if !address.IsValid() || !c.trusts(from.client) {
			break
		}
		from.client = address
	}
	return from
}

func (c *clients) trusts(address netip.Addr) bool {
	return slices.ContainsFunc(c.TrustedProxies, func(proxies netip.Prefix) bool { return proxies.Contains(address) })
}

// parseAddress takes an address with or without a port. For anything else it returns the zero one.
func parseAddress(text string) netip.Addr {
	address, err := netip.ParseAddr(text)
	if err != nil {
		withPort, _ := netip.ParseAddrPort(text)
		address = withPort.Addr()
	}
	return address.Unmap().WithZone("")
}

// subscriber takes an IPv6 network for one client, since one client can use all of its addresses.
func subscriber(address netip.Addr) netip.Addr {
	if address.Is6() {
		return netip.PrefixFrom(address, 64).Masked().Addr()
	}
	return address
}

// allow counts a request, and reports whether it is within the client's rate.
func (c *clients) allow(client netip.Addr) bool {
	if c.Rate == 0 {
		return true
	}
	client = subscriber(client)
	c.mu.Lock()
	defer c.mu.Unlock()
	limiter, known := c.rates.Get(client)
	if !known {
		limiter = rate.NewLimiter(rate.Limit(c.Rate), max(int(2*c.Rate), 1))
		c.rates.Add(client, limiter)
	}
	return limiter.Allow()
}

// Limited returns a listener that closes a client's connections beyond its limit, so that one client cannot take them all.
func (p *Port) Limited(listener net.Listener) net.Listener { return fairListener{listener, p.clients} }

type fairListener struct {
	net.Listener
	clients *clients
}

func (l fairListener) Accept() (net.Conn, error) {
	for {
		conn, err := l.Listener.Accept()
		if err != nil {
			return nil, err
		}
		client := parseAddress(conn.RemoteAddr().String())
		if l.clients.Connections == 0 || l.clients.trusts(client) {
			return conn, nil
		}
		if client = subscriber(client); l.clients.count(client, +1) {
			return &fairConn{conn.(*net.TCPConn), sync.OnceFunc(func() { l.clients.count(client, -1) })}, nil
		}
		conn.Close()
	}
}

// count changes a client's number of connections, unless that would pass the limit.
func (c *clients) count(client netip.Addr, change int) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch open := c.open[client] + change; {
	case open > c.Connections:
		return false
	case open == 0:
		delete(c.open, client)
	default:
		c.open[client] = open
	}
	return true
}

type fairConn struct {
	*net.TCPConn
	leave func()
}

func (c *fairConn) Close() error {
	c.leave()
	return c.TCPConn.Close()
}
