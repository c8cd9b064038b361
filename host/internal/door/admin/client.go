package admin

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"

	"google.golang.org/grpc/codes"

	"github.com/berth/berth/host/internal/wire/fault"
)

// accessFile is where, in its data directory, a running host says how to reach it.
const accessFile = "admin.json"

// ErrNoHost means that nothing answers where a host was looked for.
var ErrNoHost = errors.New("no host is running")

// Client reaches a host's admin port, or a sidecar's socket if its URL starts with [SocketScheme].
type Client struct {
	URL   string `json:"url"`
	Token string `json:"token"`
}

// Publish leaves the client's details in a data directory, for its owner alone to read.
func (c Client) Publish(dataDir string) (withdraw func(), err error) {
	return c.write(filepath.Join(dataDir, accessFile))
}

func (c Client) write(path string) (withdraw func(), err error) {
	content, err := json.Marshal(c)
	if err != nil {
		return nil, err
	}
	os.Remove(path + ".new") // a leftover would keep its own mode
	if err := os.WriteFile(path+".new", content, 0o600); err != nil {
		return nil, err
	}
	return func() {
		if current, _ := read(path); current == c { // the next host may already have written its own
			os.Remove(path)
		}
	}, os.Rename(path+".new", path)
}

// Find returns a client for the host that owns a data directory.
func Find(dataDir string) (c Client, err error) {
	if c, err = read(filepath.Join(dataDir, accessFile)); errors.Is(err, fs.ErrNotExist) {
		return c, fmt.Errorf("%w on %s; start one with berth serve, or name another with --data-dir or --host", ErrNoHost, dataDir)
	}
	return c, err
}

func read(path string) (c Client, err error) {
	content, err := os.ReadFile(path)
	if err == nil {
		err = json.Unmarshal(content, &c)
	}
	return c, err
}

var transport = &http.Transport{DisableCompression: true}

// Send makes a request to a path under [Prefix], and returns the reply whatever its status.
func (c Client) Send(ctx context.Context, method, path string, header http.Header, body io.Reader) (*http.Response, error) {
	base, via := strings.TrimSuffix(c.URL, "/"), transport
	if socket, ok := strings.CutPrefix(c.URL, SocketScheme); ok {
		base, via = "http://localhost", socketTransport(socket)
	}
	request, err := http.NewRequestWithContext(ctx, method, base+Prefix+path, body)
	if err != nil {
		return nil, err
	}
	if header != nil {
		request.Header = header.Clone()
	}
	if meantForApp := request.Header.Get("Authorization"); meantForApp != "" {
		request.Header.Set(AuthorizationHeader, meantForApp)
	}
	request.Header.Set("Authorization", "Bearer "+c.Token)
	response, err := via.RoundTrip(request)
	if failure, ok := errors.AsType[*net.OpError](err); ok && failure.Op == "dial" {
		return nil, fmt.Errorf("%w at %s; start one with berth serve", ErrNoHost, c.URL)
	}
	return response, err
}

// Open is Send for a request that must succeed. It returns the reply's body.
func (c Client) Open(ctx context.Context, method, path string, header http.Header, body io.Reader) (io.ReadCloser, error) {
	response, err := c.Send(ctx, method, path, header, body)
	if err != nil {
		return nil, err
	}
	if response.StatusCode >= http.StatusBadRequest {
		defer response.Body.Close()
		return nil, fault.Read(response.StatusCode, codes.Unknown, response.Body)
	}
	return response.Body, nil
}

// Call sends in as JSON and reads the reply into out. Either may be nil.
func (c Client) Call(ctx context.Context, method, path string, in, out any) error {
	var content []byte
	if in != nil {
		var err error
		if content, err = json.Marshal(in); err != nil {
			return err
		}
	}
	reply, err := c.Open(ctx, method, path, http.Header{"Content-Type": {"application/json"}}, bytes.NewReader(content))
	if err != nil {
		return err
	}
	defer reply.Close()
	if out == nil {
		return nil
	}
	return json.NewDecoder(reply).Decode(out)
}
