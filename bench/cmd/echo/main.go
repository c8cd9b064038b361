// Echo is the bare server that the benchmarks' ratios are taken against: net/http
// on its first port and grpc-go on its second, each answering with what it was sent.
package main

import (
	"context"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"os"

	"google.golang.org/grpc"
	"google.golang.org/protobuf/types/known/wrapperspb"
)

func main() {
	if len(os.Args) != 3 {
		log.Fatal("usage: echo HTTP_PORT GRPC_PORT")
	}
	httpListener, grpcListener := listen(os.Args[1]), listen(os.Args[2])
	fmt.Println("listening")

	server := grpc.NewServer()
	server.RegisterService(&grpc.ServiceDesc{ServiceName: "bench.Echo", Methods: []grpc.MethodDesc{{
		MethodName: "Echo",
		Handler: func(_ any, _ context.Context, decode func(any) error, _ grpc.UnaryServerInterceptor) (any, error) {
			message := new(wrapperspb.BytesValue)
			return message, decode(message)
		},
	}}}, nil)
	go func() { log.Fatal(server.Serve(grpcListener)) }()

	log.Fatal(http.Serve(httpListener, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/echo" {
			http.NotFound(w, r) // it also plays an app, which is asked for its subscriptions
			return
		}
		body, _ := io.ReadAll(r.Body) // the generator checks what comes back
		w.Header().Set("Content-Type", "application/json")
		_, _ = w.Write(body)
	})))
}

func listen(port string) net.Listener {
	listener, err := net.Listen("tcp", "127.0.0.1:"+port)
	if err != nil {
		log.Fatal(err)
	}
	return listener
}
