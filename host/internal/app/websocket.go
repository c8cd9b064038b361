package app

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/berth/berth/host/internal/wire/frame"
)

// A WebSocket crosses hosts as an ordinary invocation with two streamed bodies, so that policies judge its
// handshake, and any hop that streams can carry it. The request's body is the client's bytes in frames, with
// pulses so that a quiet socket is not taken for a stalled one. The reply's body is the app's bytes as they are.
const (
	// upgradeMarker is on a request that asks for an upgrade, and on the reply of an app that has agreed.
	upgradeMarker = "Berth-Upgrade"
	webSocket     = "websocket"

	pulseInterval = time.Minute
	maxFrame      = 32 << 10
)

// WebSocketServer is an app that may agree to an upgrade.
type WebSocketServer interface{ ServesWebSockets() }

// AsksForWebSocket reports whether a client wants a WebSocket. It must come before hop-by-hop headers are stripped.
func AsksForWebSocket(r *http.Request) bool {
	delete(r.Header, upgradeMarker)
	return r.Header["Upgrade"] != nil && r.Method == http.MethodGet && r.ProtoMajor == 1 && r.ContentLength == 0 &&
		httpguts.HeaderValuesContainsToken(r.Header["Connection"], "upgrade") && httpguts.HeaderValuesContainsToken(r.Header["Upgrade"], webSocket)
}

// DeclineWebSocket makes a plain request of one that asks for an upgrade, for an app that is no [WebSocketServer].
func DeclineWebSocket(request *Request) {
	if request.Header[upgradeMarker] != nil {
		delete(request.Header, upgradeMarker)
		delete(request.Header, "Connection")
		request.Body = Body{}
	}
}

// ServeWebSocket makes the call for a client that [AsksForWebSocket], and joins the two sides until either closes.
func ServeWebSocket(ctx context.Context, w http.ResponseWriter, request *Request, call InvokeFunc) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	body, frames := io.Pipe()
	defer frames.Close()
	go pulse(ctx, frames)
	// "close" lets a host on the way refuse the call without first waiting for its body to end.
	request.Header[upgradeMarker], request.Header["Connection"] = []string{webSocket}, []string{"close"}
	request.Body = Body{Stream: io.NopCloser(body), Length: -1}
	response, err := call(ctx, request)
	if err != nil {
		return err
	}
	if response.Header[upgradeMarker] == nil {
		response.Write(w)
		return nil
	}
	defer response.Body.Close()

	client, buffered, err := http.NewResponseController(w).Hijack()
	if err != nil {
		return fmt.Errorf("the connection cannot be upgraded: %w", err)
	}
	defer client.Close()
	delete(response.Header, upgradeMarker)
	response.Header["Connection"], response.Header["Upgrade"] = []string{"Upgrade"}, []string{webSocket}
	var head strings.Builder
	_ = response.Header.Write(&head) // a builder does not fail
	go func() {
		_, err := io.Copy(frameWriter{frames}, buffered.Reader)
		frames.CloseWithError(err)
	}()
	fromApp, _ := response.Body.Reader()
	// Either side may end the socket, and neither can be told more than that.
	_, _ = io.Copy(client, io.MultiReader(strings.NewReader("HTTP/1.1 101 Switching Protocols\r\n"+head.String()+"\r\n"), fromApp))
	return nil
}

// pulse begins at once, since a transport waits to see whether a GET has a body.
func pulse(ctx context.Context, frames io.Writer) {
	for {
		if _, err := frames.Write(frame.Append(nil, frame.Pulse, nil)); err != nil {
			return
		}
		select {
		case <-time.After(pulseInterval):
		case <-ctx.Done():
			return
		}
	}
}

type frameWriter struct{ to io.Writer }

func (w frameWriter) Write(p []byte) (written int, err error) {
	for written < len(p) && err == nil {
		piece := p[written:min(written+maxFrame, len(p))]
		if _, err = w.to.Write(frame.Append(nil, frame.Message, piece)); err == nil {
			written += len(piece)
		}
	}
	return written, err
}

// SendOrUpgrade makes the last hop of any call, and upgrades one that asks for that if the server agrees.
func SendOrUpgrade(ctx context.Context, request *Request, send InvokeFunc) (*Response, error) {
	if request.Header[upgradeMarker] == nil {
		response, err := send(ctx, request)
		if err == nil {
			delete(response.Header, upgradeMarker)
		}
		return response, err
	}
	handshake := *request
	handshake.Header, handshake.Body = request.Header.Clone(), Body{}
	delete(handshake.Header, upgradeMarker)
	handshake.Header["Connection"], handshake.Header["Upgrade"] = []string{"Upgrade"}, []string{webSocket}
	response, err := send(ctx, &handshake)
	if err != nil {
		return nil, err
	}
	if delete(response.Header, upgradeMarker); response.Status != http.StatusSwitchingProtocols {
		return response, nil
	}
	server, ok := response.Body.Stream.(io.ReadWriteCloser)
	if !ok {
		response.Body.Close()
		return nil, errors.New("the app switched protocols without saying to which")
	}
	stop := context.AfterFunc(ctx, func() { server.Close() })
	frames, _ := request.Body.Reader()
	go func() {
		defer server.Close()
		defer stop()
		for {
			_, content, err := frame.Read(frames, maxFrame)
			if err != nil {
				return
			}
			if _, err := server.Write(content); err != nil {
				return
			}
		}
	}()
	response.Status, response.Header[upgradeMarker] = http.StatusOK, []string{webSocket}
	return response, nil
}
