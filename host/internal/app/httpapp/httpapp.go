// Package httpapp is the channel to an app that listens for HTTP.
package httpapp

import (
	"context"
	"crypto/tls"
	"fmt"
	"log/slog"
	"net/http"
	"net/url"
	"strings"

	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/observe/metrics"
)

// maxCallbackReply bounds what is read of an app's reply to the host's own calls.
const maxCallbackReply = 4 << 20

// Options say where an app listens.
type Options struct {
	AppID          string
	Protocol       string // http, https or h2c
	Address        string // host:port
	Token          string // sent as dapr-api-token, if set
	MaxConcurrency int
	HealthPath     string
	Logger         *slog.Logger
	Metrics        *metrics.Set
	// JobDetailsInBody says whether to wrap a job's payload in JSON with what its headers say.
	JobDetailsInBody func() bool
	// Pipeline, if set, sees every call but health probes.
	Pipeline app.Pipeline
}

// App implements [app.App] and [app.BulkReceiver].
type App struct {
	options   Options
	base      *url.URL
	transport *http.Transport
	gate      *app.Gate
	port      port
}

// New returns a channel to the app. It makes no connection yet.
func New(options Options) *App {
	a := &App{
		options:   options,
		base:      &url.URL{Scheme: "http", Host: options.Address},
		transport: app.NewHTTPTransport(),
		gate:      app.NewGate(options.MaxConcurrency),
		port:      port{address: options.Address},
	}
	switch options.Protocol {
	case "https":
		// As in Dapr: the app is local, and its certificate is usually its own make.
		a.base.Scheme, a.transport.TLSClientConfig = "https", &tls.Config{InsecureSkipVerify: true}
	case "h2c":
		a.transport.Protocols = new(http.Protocols)
		a.transport.Protocols.SetUnencryptedHTTP2(true)
	}
	return a
}

// Invoke implements [app.Invoker].
func (a *App) Invoke(ctx context.Context, request *app.Request) (*app.Response, error) {
	return a.options.Pipeline.Invoke(ctx, request, a.sendInTurn)
}

func (a *App) sendInTurn(ctx context.Context, request *app.Request) (*app.Response, error) {
	if a.gate == nil {
		return a.send(ctx, request)
	}
	if err := a.gate.Enter(ctx); err != nil {
		return nil, err
	}
	response, err := a.send(ctx, request)
	if err != nil {
		a.gate.Leave()
		return nil, err
	}
	response.Body.OnClose(a.gate.Leave)
	return response, nil
}

func (a *App) send(ctx context.Context, request *app.Request) (*app.Response, error) {
	if a.options.Token != "" {
		request.Header["Dapr-Api-Token"] = []string{a.options.Token}
	}
	return app.SendOrUpgrade(ctx, request, a.sendCounted)
}

// ServesWebSockets implements [app.WebSocketServer].
func (*App) ServesWebSockets() {}

func (a *App) sendCounted(ctx context.Context, request *app.Request) (*app.Response, error) {
	start, status := metrics.Now(), http.StatusInternalServerError // as Dapr counts a call that had no answer
	response, err := a.port.call(func() (*app.Response, error) { return app.SendHTTP(ctx, a.transport, a.base, request) })
	if err == nil {
		status = response.Status
	}
	a.options.Metrics.Sent(start, request.Method, request.Path, status)
	return response, err
}

// callback makes one of the host's own calls to the app, and reads the whole reply.
func (a *App) callback(ctx context.Context, method, route string, header http.Header, body []byte) (status int, reply []byte, err error) {
	path, query, _ := strings.Cut(route, "?")
	response, err := a.Invoke(ctx, &app.Request{
		Method: method, Path: "/" + strings.TrimPrefix(path, "/"), Query: query, Header: header, Body: app.Body{Bytes: body},
	})
	if err != nil {
		return 0, nil, err
	}
	defer response.Body.Close()
	reply, err = response.Body.Buffer(maxCallbackReply)
	return response.Status, reply, err
}

// ask gets one of the routes at which an app describes itself. One server may answer for several apps.
func (a *App) ask(ctx context.Context, route string) (status int, reply []byte, err error) {
	return a.callback(ctx, http.MethodGet, route, http.Header{"Content-Type": {"application/json"}, "Dapr-App-Id": {a.options.AppID}}, nil)
}

// Probe reports whether the app's health path answers 2xx. It does not wait at the gate.
func (a *App) Probe(ctx context.Context) error {
	response, err := a.send(ctx, &app.Request{
		Method: http.MethodGet, Path: "/" + strings.TrimPrefix(a.options.HealthPath, "/"), Header: http.Header{},
	})
	if err != nil {
		return err
	}
	response.Body.Close()
	if response.Status/100 != 2 {
		return fmt.Errorf("%s answered %d", a.options.HealthPath, response.Status)
	}
	return nil
}

// Close implements [app.App].
func (a *App) Close() { a.transport.CloseIdleConnections() }
