package dapr

import (
	"io"
	"strings"
	"testing"

	"golang.org/x/net/websocket"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

func TestWebSocketsAndStreamedActorsAcrossACluster(t *testing.T) {
	t.Parallel()
	c, app := harness.NewRedisCluster(t), harness.NewApp(t)
	app.Handle("/echo", websocket.Handler(func(ws *websocket.Conn) { _, _ = io.Copy(ws, ws) }))
	caller := c.Sidecar("--app-id", "caller")
	c.Sidecar("--app-id", "chat", "--app-port", app.Port)

	var ws *websocket.Conn
	testenv.Eventually(t, "the other host's app takes a WebSocket", func() bool {
		var err error
		ws, err = websocket.Dial("ws"+strings.TrimPrefix(caller.URL, "http")+"/v1.0/invoke/chat/method/echo", "", "http://localhost")
		return err == nil
	})
	defer ws.Close()
	for _, message := range []string{"ping", "pong"} {
		var got string
		harness.Must(t, websocket.Message.Send(ws, message))
		harness.Must(t, websocket.Message.Receive(ws, &got))
		harness.WantEqual(t, got, message)
	}

	host := c.Sidecar("--app-id", "host")
	_, lines := streamActors(t, host)
	const actor = "/v1.0/actors/T/a/"
	testenv.Eventually(t, "the other host's actor answers", func() bool { return caller.Post(actor+"method/echo", "1").Status == 200 })
	caller.Post(actor+"method/echo", "2").WantBody("a got 2")
	host.Post(actor+"reminders/r", `{"period":"1h","data":[1]}`).Want(204)
	harness.WantEqual(t, <-lines, "reminder r <nil> [1]")
}
