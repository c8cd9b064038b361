package berthtest

import (
	"cmp"
	"net/http"
	"net/url"
	"strings"

	"github.com/berth/berth/abi"
	berth "github.com/berth/berth/guests/go"
	"github.com/berth/berth/guests/go/internal/link"
	"github.com/berth/berth/internal/route"
)

// Invoke calls the guest at a path, which may have a query.
func (h *Host) Invoke(method, path, body string) *berth.Response {
	h.t.Helper()
	path, query, _ := strings.Cut(path, "?")
	return h.Do(&berth.Request{Method: method, Path: path, RawQuery: query, Body: []byte(body)})
}

// Do calls the guest. A handler's error comes back as status 500 with its text.
func (h *Host) Do(r *berth.Request) *berth.Response {
	h.t.Helper()
	routes, err := route.New(link.Manifest.Routes)
	if err != nil {
		h.t.Fatal(err)
	}
	request := abi.Request{
		Method: r.Method, Path: "/" + strings.TrimPrefix(r.Path, "/"), Query: r.RawQuery,
		Header: r.Header, Body: r.Body, Peer: r.Caller, Tenant: r.Tenant,
	}
	reply := routes.Match(&request)
	if reply == nil {
		reply = new(abi.Response)
		if err := h.runFor(owner{tenant: r.Tenant, called: true}, abi.CallInvoke, &request, reply); err != nil {
			return &berth.Response{Status: http.StatusInternalServerError, Body: []byte(err.Error())}
		}
	}
	return &berth.Response{Status: cmp.Or(int(reply.Status), http.StatusOK), Header: reply.Header, Body: reply.Body}
}

// Peer plays another app, or a web server.
type Peer func(r *berth.Request) *berth.Response

// SetPeer has peer answer the guest's calls to an app id, or its HTTP requests
// to a host such as "api.example.com".
func (h *Host) SetPeer(name string, peer Peer) { h.peers[name] = peer }

func init() {
	provide(abi.OpInvoke, func(h *Host, in *abi.Request) (abi.Frame, *abi.Error) {
		var refusal *abi.Error
		if in.Tenant, refusal = h.owner.forCall(in.Tenant); refusal != nil {
			return nil, refusal
		}
		return h.callPeer(in.Peer, in, abi.CodeNotFound)
	})
	provide(abi.OpFetch, func(h *Host, in *abi.Request) (abi.Frame, *abi.Error) {
		target, err := url.Parse(in.Path)
		if err != nil {
			return nil, failure(abi.CodeInvalid, "%v", err)
		}
		in.Path, in.Query = target.EscapedPath(), target.RawQuery
		return h.callPeer(target.Host, in, abi.CodeDenied)
	})
}

func (h *Host) callPeer(name string, in *abi.Request, ifAbsent abi.Code) (abi.Frame, *abi.Error) {
	peer := h.peers[name]
	if peer == nil {
		return nil, failure(ifAbsent, "nothing answers as %q: add it with SetPeer", name)
	}
	reply := peer(&berth.Request{Method: in.Method, Path: in.Path, RawQuery: in.Query, Header: in.Header, Body: in.Body, Tenant: in.Tenant})
	return &abi.Response{Status: int64(cmp.Or(reply.Status, http.StatusOK)), Header: reply.Header, Body: reply.Body}, nil
}
