// Load is the benchmarks' load generator. It reads a workload.Load from standard
// input and writes a workload.Result. Each connection waits for its reply before
// it sends again, and one wrong reply fails the run.
package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/url"
	"os"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/berth/berth/bench/internal/workload"
)

const (
	maxDuration    = time.Minute
	maxConnections = 1024
	maxRequests    = 5_000_000 // on each connection
)

func main() {
	log.SetFlags(0)
	var load workload.Load
	if err := json.NewDecoder(os.Stdin).Decode(&load); err != nil {
		log.Fatal(err)
	}
	result, err := run(load)
	if err == nil {
		err = json.NewEncoder(os.Stdout).Encode(result)
	}
	if err != nil {
		log.Fatal(err)
	}
}

func run(load workload.Load) (result workload.Result, err error) {
	target, err := url.Parse(load.URL)
	if err != nil {
		return result, err
	}
	if !net.ParseIP(target.Hostname()).IsLoopback() || load.Duration > maxDuration || load.Connections > maxConnections {
		return result, errors.New("load goes to loopback only, for a minute and on 1,024 connections at most")
	}
	send := httpSender(load)
	if target.Scheme == "grpc" {
		if send, err = grpcSender(target, load); err != nil {
			return result, err
		}
	}

	latencies := make([][]time.Duration, load.Connections)
	var connections errgroup.Group
	result.Started = time.Now()
	for i := range latencies {
		connections.Go(func() error {
			for sent := time.Now(); sent.Sub(result.Started) < load.Duration && len(latencies[i]) < maxRequests; {
				reply, err := send()
				if err != nil {
					return err
				}
				if !bytes.HasPrefix(reply, load.Reply) || len(reply) > len(load.Reply) && !load.ReplyGoesOn {
					return fmt.Errorf("got %q, want %q", reply, load.Reply)
				}
				now := time.Now()
				latencies[i], sent = append(latencies[i], now.Sub(sent)), now
			}
			return nil
		})
	}
	if err := connections.Wait(); err != nil {
		return result, err
	}
	result.Elapsed = time.Since(result.Started)
	all := slices.Concat(latencies...)
	slices.Sort(all)
	result.Requests, result.P50, result.P99 = len(all), all[len(all)/2], all[len(all)*99/100]
	return result, nil
}

func httpSender(load workload.Load) func() ([]byte, error) {
	transport := &http.Transport{MaxIdleConnsPerHost: load.Connections, DisableCompression: true, ResponseHeaderTimeout: maxDuration}
	return func() ([]byte, error) {
		request, err := http.NewRequest(load.Method, load.URL, bytes.NewReader(load.Body))
		if err != nil {
			return nil, err
		}
		request.Header["Content-Type"] = []string{"application/json"}
		response, err := transport.RoundTrip(request)
		if err != nil {
			return nil, err
		}
		defer response.Body.Close()
		reply, err := io.ReadAll(response.Body)
		if response.StatusCode != load.Status {
			return nil, fmt.Errorf("got %s %s, want %d", response.Status, reply, load.Status)
		}
		return reply, err
	}
}

// grpcSender shares one connection among its callers, as gRPC clients do.
func grpcSender(target *url.URL, load workload.Load) (func() ([]byte, error), error) {
	conn, err := grpc.NewClient(target.Host, grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithDefaultCallOptions(grpc.ForceCodec(workload.Bytes{})))
	return func() (reply []byte, err error) {
		err = conn.Invoke(context.Background(), target.Path, &load.Body, &reply)
		return reply, err
	}, err
}
