// Child is an ordinary app for the tests of berth run. It shows its environment,
// answers on its port if it has one, and saves a key on its way out.
package main

import (
	"context"
	"fmt"
	"log"
	"net"
	"net/http"
	"os"
	"os/signal"
	"strings"
	"syscall"
)

func main() {
	stopping, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM)
	defer stop()
	if port := os.Getenv("APP_PORT"); port != "" {
		listener, err := net.Listen("tcp", "127.0.0.1:"+port)
		if err != nil {
			log.Fatal(err)
		}
		http.HandleFunc("/hello", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "hello from ", os.Getenv("APP_ID")) })
		go func() { log.Fatal(http.Serve(listener, nil)) }()
	}
	fmt.Printf("up: http=%s greeting=%s\n", os.Getenv("DAPR_HTTP_PORT"), os.Getenv("GREETING"))

	<-stopping.Done()
	reply, err := http.Post("http://localhost:"+os.Getenv("DAPR_HTTP_PORT")+"/v1.0/state/statestore",
		"application/json", strings.NewReader(`[{"key":"farewell","value":"saved"}]`))
	if err != nil {
		log.Fatal(err)
	}
	reply.Body.Close()
	fmt.Print("saved on the way out: ", reply.StatusCode)
}
