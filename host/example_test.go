package host_test

import (
	"context"
	"fmt"
	"io"
	"log"
	"log/slog"
	"net/http"
	"os"
	"strings"

	"github.com/berth/berth/host"
)

func Example() {
	dir, err := os.MkdirTemp("", "berth")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir)

	h, err := host.Start(context.Background(), host.Config{DataDir: dir, Logger: slog.New(slog.DiscardHandler)})
	if err != nil {
		log.Fatal(err)
	}
	defer h.Close()

	store := fmt.Sprintf("http://127.0.0.1:%d/v1.0/state/statestore", h.HTTPPort())
	saved, err := http.Post(store, "application/json", strings.NewReader(`[{"key":"greeting","value":"hello"}]`))
	if err != nil {
		log.Fatal(err)
	}
	saved.Body.Close()

	read, err := http.Get(store + "/greeting")
	if err != nil {
		log.Fatal(err)
	}
	defer read.Body.Close()
	if _, err := io.Copy(os.Stdout, read.Body); err != nil {
		log.Fatal(err)
	}
	// Output: "hello"
}
