package ingress

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/berth/berth/tests/harness"
)

func TestStaticFilesNeedNoInstanceAndNoToken(t *testing.T) {
	t.Parallel()
	files := harness.Files(t, map[string]string{
		"index.html": "first", "js/app.js": "script", "docs/index.html": "docs", "é b.css": "style", "data.unknown": "<html>",
		".env": "secret", ".git/config": "secret", ".well-known/a.txt": "known",
	})
	flags := open("--config", newIssuer(t).config(t, "", "required: true"))
	h := harness.Serve(t, flags...)
	h.Deploy(kiosk, "--expose", "/shop", "--static", files, "--var", "GREETING=kept")
	web := public(t, h)
	web.Get("/shop/who").Want(401)
	for path, want := range map[string][2]string{
		"/": {"first", "text/html; charset=utf-8"}, "/js/app.js?v=1": {"script", "text/javascript; charset=utf-8"}, "/docs/": {"docs", "text/html; charset=utf-8"},
		"/%C3%A9%20b.css": {"style", "text/css; charset=utf-8"}, "/data.unknown": {"<html>", "application/octet-stream"}, "/.well-known/a.txt": {"known", "text/plain; charset=utf-8"},
	} {
		harness.WantEqual(t, web.Get("/shop"+path).WantBody(want[0]).Header.Get("Content-Type"), want[1])
	}
	for _, path := range []string{"/.env", "/.git/config", "/js/", "/js"} {
		web.Get("/shop" + path).Want(401) // as for any route
	}
	web.Get("/index.html").Want(404)
	harness.WantEqual(t, web.Get("/shop?a=b").Want(307).Header.Get("Location"), "./shop/?a=b")
	harness.WantEqual(t, web.Do("HEAD", "/shop/", "").WantBody("").Header.Get("Content-Length"), "5")
	tag := web.Get("/shop/").Header.Get("ETag")
	web.Get("/shop/", "If-None-Match", `"other", W/`+tag).Want(304)

	harness.WriteFile(t, files+"/index.html", "second")
	h.Deploy(kiosk, "--expose", "/shop", "--static", files)
	web.Get("/shop/", "If-None-Match", tag).WantBody("second")
	h.CLI("apps", "rollback", "kiosk")

	outside := filepath.Join(harness.Files(t, map[string]string{"key": "secret"}), "key")
	harness.Must(t, os.Symlink(outside, files+"/link"))
	harness.Contains(t, refusal(t, h, "deploy", harness.Guest(t, kiosk), "--static", files), "link", "escapes")

	t.Log("all of it is there after a restart, and in a backup")
	backup, restored := filepath.Join(t.TempDir(), "backup"), harness.DataDir(t)
	h.CLI("export", backup)
	h.CLI("import", backup, "--data-dir", restored)
	h.Stop()
	h.Restart()
	public(t, h).Get("/shop/", "If-None-Match", tag).Want(304)
	if shown := h.CLI("apps", "show", "kiosk"); !strings.Contains(shown, "wasm, idle") {
		t.Errorf("a static file woke the app: %s", shown)
	}
	web = public(t, harness.Serve(t, open("--data-dir", restored)...))
	web.Get("/shop/").WantBody("first")
	web.Get("/shop/var/GREETING").WantBody("true kept|kept")
	web.Get("/shop/docs").Want(307)
}
