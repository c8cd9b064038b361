package dapr

import (
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"golang.org/x/net/websocket"

	"github.com/berth/berth/tests/harness"
)

func TestAWebSocketPassesThroughInvocation(t *testing.T) {
	t.Parallel()
	app, closed := harness.NewApp(t), make(chan struct{}, 1)
	app.Handle("/chat", websocket.Handler(func(ws *websocket.Conn) {
		defer func() { closed <- struct{}{} }()
		for message := "welcome"; message != "bye" && websocket.Message.Send(ws, message) == nil; {
			if websocket.Message.Receive(ws, &message) != nil {
				return
			}
		}
	}))
	caller, callee := harness.Sidecars(t, app, "--config",
		harness.ConfigWith(t, "{accessControl: {defaultAction: deny, policies: [{appId: caller, namespace: default, trustDomain: public, "+
			"operations: [{name: /chat, httpVerb: [GET], action: allow}, {name: /absent, httpVerb: [GET], action: allow}]}]}}"))

	for _, base := range []string{callee.URL + "/v1.0/invoke/callee", caller.URL + "/v1.0/invoke/callee", caller.URL + "/v1.0/invoke/" + app.URL} {
		for _, appEnds := range []bool{true, false} {
			ws := harness.Try(websocket.Dial("ws"+strings.TrimPrefix(base, "http")+"/method/chat", "", "http://localhost")).Must(t)
			harness.Must(t, ws.SetDeadline(time.Now().Add(time.Minute)))
			var got string
			harness.Must(t, websocket.Message.Receive(ws, &got))
			harness.WantEqual(t, got, "welcome")
			for _, message := range []string{"ping", strings.Repeat("long ", 100_000)} {
				harness.Must(t, websocket.Message.Send(ws, message))
				harness.Must(t, websocket.Message.Receive(ws, &got))
				harness.WantEqual(t, got == message, true)
			}
			if appEnds {
				harness.Must(t, websocket.Message.Send(ws, "bye"))
				harness.WantEqual(t, websocket.Message.Receive(ws, &got), io.EOF)
			}
			ws.Close()
			<-closed
		}
	}

	upgrade := []string{"Connection", "Upgrade", "Upgrade", "websocket"}
	caller.Get("/v1.0/invoke/callee/method/private", upgrade...).Want(http.StatusForbidden)
	caller.Get("/v1.0/invoke/callee/method/absent", upgrade...).Want(http.StatusNotFound)
	new(grpcApp).sidecar(t)
	caller.Get("/v1.0/invoke/grpc/method/m", upgrade...).WantBody("m|")
}
