// The helper serves components from Dapr's components-contrib to a Berth host, in the pluggable protocol.
//
//	berth-helper TYPE VERSION SOCKET   serves one type until standard input ends
//	berth-helper --types               prints its revision and its types
//
// It is a module of its own, whose requirements are in helper.mod. Berth adds a file that offers the chosen types.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"os"
	"os/signal"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/dapr/kit/logger"
)

// closeWait is how long components have to close once the host has gone.
const closeWait = 3 * time.Second

// The generated file fills these in. A type has a service for each of its versions, from v1.
var (
	revision string
	offered  = map[string][]service{}
)

var log = logger.NewLogger("helper")

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run(args []string) error {
	if slices.Equal(args, []string{"--types"}) {
		_, err := fmt.Println(revision, strings.Join(slices.Sorted(maps.Keys(offered)), " "))
		return err
	}
	var version int
	if len(args) == 3 {
		_, _ = fmt.Sscanf(args[1], "v%d", &version) // it stays 0
	}
	if version < 1 || version > len(offered[args[0]]) {
		return fmt.Errorf("a Berth host starts this program, for a type that --types lists; it was given %q", args)
	}
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(300) // a helper keeps little, so Go's default would collect all the time
	}
	log.EnableJSONOutput(true)
	log.SetOutput(secrets.hiddenFrom(os.Stderr))
	// The terminal's signals are for the host, which needs its components while it drains.
	signal.Ignore(os.Interrupt, syscall.SIGHUP, syscall.SIGPIPE)

	socket := args[2]
	listener, err := net.Listen("unix", socket)
	if err != nil {
		return err
	}
	attended, abandon := context.WithCancel(context.Background())
	defer abandon()
	go func() {
		_, _ = io.Copy(io.Discard, os.Stdin) // it ends with the host, however that ends
		os.Remove(socket)
		os.Remove(filepath.Dir(socket))
		listener.Close()
		abandon()
		time.Sleep(closeWait)
		os.Exit(1)
	}()
	var connections sync.WaitGroup
	for {
		conn, err := listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			connections.Wait()
			return nil
		} else if err != nil {
			return err
		}
		connections.Go(func() {
			defer context.AfterFunc(attended, func() { conn.Close() })()
			serve(conn, offered[args[0]][version-1])
		})
	}
}
