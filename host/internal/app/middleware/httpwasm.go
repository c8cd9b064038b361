package middleware

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/berth/berth/host/internal/sandbox"
	"github.com/berth/berth/host/internal/wire/fault"
)

// The features of the http-wasm ABI that a guest can have. The third, trailers, is never granted.
const (
	bufferRequest = 1 << iota
	bufferResponse
)

// The ABI's kinds of body. Its kinds of header are the same two, and then their trailers.
const (
	requestBody = iota
	responseBody
	headerKinds = 4
)

// What a guest may add in one request.
const (
	maxHeaderBytes = 1 << 20
	maxLogBytes    = 16 << 10
)

// guest is what the host keeps for one instance.
type guest struct {
	*wasm
	turn
	inst *sandbox.Instance
	// startFeatures were enabled before any request, and hold for all.
	startFeatures uint64
}

// turn is a guest's part in one exchange.
type turn struct {
	x                   *exchange
	features            uint64
	answered            bool // in handle_response
	bodies              [2]bodyUse
	headerBytes, logged int
}

type bodyUse struct {
	reader    *bytes.Reader
	rewritten bool
}

func guestOf(inst *sandbox.Instance) *guest { return inst.State.(*guest) }

// function is a host function with that many i32 parameters, and at most one result.
func function(name string, params int, call func(g *guest, stack []uint64), results ...sandbox.ValueType) sandbox.HostFunction {
	return sandbox.HostFunction{
		Name: name, Signature: sandbox.Signature{Params: sandbox.I32s(params, 0).Params, Results: results},
		Call: func(inst *sandbox.Instance, stack []uint64) {
			for i := range params {
				stack[i] = uint64(uint32(stack[i]))
			}
			call(guestOf(inst), stack)
		},
	}
}

// getter is a function that gives the guest one text.
func getter(name string, text func(*guest) string) sandbox.HostFunction {
	return function(name, 2, func(g *guest, s []uint64) { s[0] = g.give(s[0], s[1], text(g)) }, sandbox.I32)
}

var httpHandler = sandbox.HostModule{Name: "http_handler", Functions: []sandbox.HostFunction{
	function("enable_features", 1, (*guest).enableFeatures, sandbox.I32),
	getter("get_config", func(g *guest) string { return string(g.config) }),
	function("log_enabled", 1, (*guest).logEnabled, sandbox.I32),
	function("log", 3, func(g *guest, s []uint64) {
		if level, known := logLevels[int32(s[0])]; known {
			g.log(level, g.inst.MustView(s[1], s[2]))
		}
	}),
	getter("get_method", func(g *guest) string { return g.exchange().request.Method }),
	function("set_method", 2, (*guest).setMethod),
	getter("get_uri", (*guest).uri),
	function("set_uri", 2, (*guest).setURI),
	getter("get_protocol_version", func(g *guest) string { return g.exchange().proto }),
	getter("get_source_addr", func(g *guest) string { return g.exchange().source }),
	function("get_header_names", 3, (*guest).headerNames, sandbox.I64),
	function("get_header_values", 5, (*guest).headerValues, sandbox.I64),
	function("set_header_value", 5, func(g *guest, s []uint64) { g.changeHeader(s, http.Header.Set) }),
	function("add_header_value", 5, func(g *guest, s []uint64) { g.changeHeader(s, http.Header.Add) }),
	function("remove_header", 3, func(g *guest, s []uint64) {
		g.mustBeOpen(s[0])
		g.header(s[0]).Del(g.text(s[1], s[2]))
	}),
	function("read_body", 3, (*guest).readBody, sandbox.I64),
	function("write_body", 3, (*guest).writeBody),
	function("get_status_code", 0, func(g *guest, s []uint64) { s[0] = uint64(g.exchange().status) }, sandbox.I32),
	function("set_status_code", 1, func(g *guest, s []uint64) {
		g.mustBeOpen(responseBody)
		g.must(isFinalStatus(int(s[0])), "set a status that is not from 200 to 599")
		g.x.status = int(s[0])
	}),
}}

// must stops a guest that has broken the ABI.
func (g *guest) must(holds bool, otherwise string) {
	if !holds {
		g.inst.Trap(errors.New("it " + otherwise))
	}
}

func (g *guest) exchange() *exchange {
	g.must(g.x != nil, "asked for a request while it had none")
	return g.x
}

// mustBeOpen stops a guest that changes a request or a reply that has been passed on.
func (g *guest) mustBeOpen(kind uint64) {
	g.exchange()
	g.must(kind <= responseBody, "used trailers, which are not supported, or an unknown kind")
	g.must(!g.answered || kind == responseBody, "changed the request after it was passed on")
	g.must(!g.answered || g.features&bufferResponse != 0, "used the reply in handle_response without the feature buffer_response")
}

func (g *guest) text(pointer, length uint64) string {
	g.must(length <= maxHeaderBytes, "passed a text of over 1 MiB")
	return string(g.inst.MustView(pointer, length))
}

// give returns a text's length, and writes it only if it fits, so that the guest can ask again with more room.
func (g *guest) give(pointer, room uint64, text string) uint64 {
	if length := uint64(len(text)); length > 0 && length <= room {
		copy(g.inst.MustView(pointer, length), text)
	}
	return uint64(len(text))
}

// giveList is give for texts that each end in NUL, with their count in the high half.
func (g *guest) giveList(pointer, room uint64, texts []string) uint64 {
	if len(texts) == 0 {
		return 0
	}
	return uint64(len(texts))<<32 | g.give(pointer, room, strings.Join(texts, "\x00")+"\x00")
}

func (g *guest) enableFeatures(s []uint64) {
	features := &g.features
	if g.x == nil {
		features = &g.startFeatures
	}
	if !g.answered { // by then it is too late to hold the reply back
		*features |= s[0] & (bufferRequest | bufferResponse)
	}
	s[0] = *features
}

var logLevels = map[int32]slog.Level{-1: slog.LevelDebug, 0: slog.LevelInfo, 1: slog.LevelWarn, 2: slog.LevelError}

func (g *guest) logEnabled(s []uint64) {
	level, known := logLevels[int32(s[0])]
	if s[0] = 0; known && g.logger.Enabled(context.Background(), level) {
		s[0] = 1
	}
}

func (g *guest) log(level slog.Level, text []byte) {
	if text = text[:min(len(text), maxLogBytes-g.logged)]; len(text) > 0 {
		g.logged += len(text)
		g.logger.Log(context.Background(), level, string(bytes.TrimSpace(text)))
	}
}

func (g *guest) setMethod(s []uint64) {
	g.mustBeOpen(requestBody)
	method := g.text(s[0], s[1])
	g.must(httpguts.ValidHeaderFieldName(method), "set a method that is not valid")
	g.x.request.Method = method
}

func (g *guest) uri() string {
	request := g.exchange().request
	if request.Query == "" {
		return request.Path
	}
	return request.Path + "?" + request.Query
}

func (g *guest) setURI(s []uint64) {
	g.mustBeOpen(requestBody)
	uri, err := url.ParseRequestURI(cmp.Or(g.text(s[0], s[1]), "/"))
	g.must(err == nil, "set a URI that is not valid")
	g.x.request.Path, g.x.request.Query = cmp.Or(uri.EscapedPath(), "/"), uri.RawQuery
}

// header returns nil for trailers, which read as empty.
func (g *guest) header(kind uint64) http.Header {
	g.must(kind < headerKinds, "named an unknown kind of header")
	return [headerKinds]http.Header{g.exchange().request.Header, g.x.header}[kind]
}

func (g *guest) headerNames(s []uint64) {
	var names []string
	for name, values := range g.header(s[0]) {
		if len(values) > 0 {
			names = append(names, strings.ToLower(name))
		}
	}
	if s[0] == requestBody && g.x.host != "" {
		names = append(names, "host")
	}
	slices.Sort(names)
	s[0] = g.giveList(s[1], s[2], slices.Compact(names))
}

func (g *guest) headerValues(s []uint64) {
	name := g.text(s[1], s[2])
	values := g.header(s[0]).Values(name)
	if s[0] == requestBody && g.x.host != "" && strings.EqualFold(name, "host") {
		values = []string{g.x.host}
	}
	s[0] = g.giveList(s[3], s[4], values)
}

func (g *guest) changeHeader(s []uint64, change func(header http.Header, name, value string)) {
	g.mustBeOpen(s[0])
	name, value := g.text(s[1], s[2]), g.text(s[3], s[4])
	g.must(httpguts.ValidHeaderFieldName(name) && httpguts.ValidHeaderFieldValue(value), "set a header that is not valid")
	g.headerBytes += len(name) + len(value)
	g.must(g.headerBytes <= maxHeaderBytes, "set over 1 MiB of headers")
	change(g.header(s[0]), name, value)
}

func (g *guest) readBody(s []uint64) {
	kind, x := s[0], g.exchange()
	if kind != requestBody {
		g.mustBeOpen(kind)
	}
	g.must(kind != requestBody || !g.answered || x.request.Body.Stream == nil, "read the request's body after it was passed on")
	g.must(s[2] > 0, "read a body into no room")
	use := &g.bodies[kind]
	if use.reader == nil {
		body := x.body
		if kind == requestBody {
			// Held in memory, it is still there for whatever comes next, with or without buffer_request.
			var err error
			if body, err = x.request.Body.Buffer(x.maxBody); err != nil {
				g.inst.Trap(fault.Malformed.Wrap(err))
			}
		}
		use.reader = bytes.NewReader(body)
	}
	n, _ := use.reader.Read(g.inst.MustView(s[1], s[2])) // the only error is the end
	if s[0] = uint64(n); use.reader.Len() == 0 {
		s[0] |= 1 << 32
	}
}

// writeBody replaces a body the first time, and then adds to it.
func (g *guest) writeBody(s []uint64) {
	g.mustBeOpen(s[0])
	body, use := &g.x.body, &g.bodies[s[0]]
	if s[0] == requestBody {
		body, g.x.request.Body.Stream = &g.x.request.Body.Bytes, nil
		delete(g.x.request.Header, "Content-Length")
	}
	if !use.rewritten {
		*body, use.rewritten = nil, true
	}
	var err error
	if *body, err = g.x.appendBody(*body, g.inst.MustView(s[1], s[2])); err != nil {
		g.inst.Trap(err)
	}
}
