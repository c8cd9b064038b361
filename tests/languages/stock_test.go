package languages

import (
	"regexp"
	"testing"

	"github.com/berth/berth/tests/harness"
)

func TestAGuestUsesGosOwnLibraries(t *testing.T) {
	t.Parallel()
	server, h := harness.NewApp(t), harness.Serve(t)
	server.Answer("/hook", "heard")
	h.Deploy("tests/guests/stock", "--allow-http", server.URL)
	const method, form = "/v1.0/invoke/stock/method/", "application/x-www-form-urlencoded"

	reply := h.Do("POST", method+"chi/ann?metadata.tenant=acme", "pet=cat", "Content-Type", form).Want(201, "ann has cat, for acme")
	harness.WantEqual(t, reply.Header.Get("X-Router")+reply.Header.Get("X-Late")+" "+reply.Header.Get("Content-Type"), "chi text/plain; charset=utf-8")
	h.Get(method + "chi/ann").Want(405)
	h.Get(method + "noon/Japan").WantBody("21:00")

	h.Invoke("stock", "relay?url="+server.URL+"/hook", "hello").WantBody("heard")
	harness.WantEqual(t, server.AwaitCalls("/hook", 1)[0].Body, "hello")
	h.Invoke("stock", "relay?url=http://127.0.0.1:1/", "").Want(502, "no grant")
	h.Do("POST", method+"relay?app=stock&url=http://any/chi/bo", "pet=dog", "Content-Type", form).Want(201, "bo has dog")

	h.Invoke("stock", "log", "").Want(200)
	h.AwaitOutput("plain ERROR")
	for text, level := range map[string]string{"by-default": "warn", "as-text": "error", "as-json": "warn", "plain ERROR": "info"} {
		if !regexp.MustCompile(`(?im)^time=\S+ level=` + level + `\w* .*` + text).MatchString(h.Output()) {
			t.Errorf("%s is not logged as %s in:\n%s", text, level, h.Output())
		}
	}
}
