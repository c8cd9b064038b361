package duplex

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"net/http/httptest"
	"strconv"
	"testing"

	"github.com/berth/berth/internal/testenv"
)

// echo copies the body, and fails after as many bytes as ?failAfter says.
func echo(t *testing.T) *httptest.Server {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		err := Serve(w, r, func(dst io.Writer, src io.Reader) error {
			if limit, err := strconv.ParseInt(r.FormValue("failAfter"), 10, 64); err == nil {
				_, err := io.CopyN(dst, src, limit)
				return errors.Join(err, errors.New("failed"))
			}
			_, err := io.Copy(dst, src)
			return err
		})
		if err != nil {
			http.Error(w, err.Error(), http.StatusInternalServerError)
		}
	}))
	t.Cleanup(server.Close)
	return server
}

func noise(size int) []byte {
	b := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b)
	return b
}

func send(t *testing.T, server *httptest.Server, target string, length int, body []byte) net.Conn {
	conn, err := net.Dial("tcp", server.Listener.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	fmt.Fprintf(conn, "PUT %s\r\nHost: test\r\nContent-Length: %d\r\n\r\n", target, length)
	_, _ = conn.Write(body) // a failure shows in the reply
	return conn
}

// sendThenRead behaves as Python's and Java's standard clients do.
func sendThenRead(t *testing.T, server *httptest.Server, target string, body []byte) (int, []byte, error) {
	response, err := http.ReadResponse(bufio.NewReader(send(t, server, target, len(body), body)), nil)
	if err != nil {
		return 0, nil, err
	}
	defer response.Body.Close()
	got, err := io.ReadAll(response.Body)
	return response.StatusCode, got, err
}

func TestClientsThatSendEverythingFirst(t *testing.T) {
	server := echo(t)
	for _, size := range []int{0, 10, HoldSize, HoldSize + 1, 64 << 20} {
		body := noise(size)
		if status, got, err := sendThenRead(t, server, "/ HTTP/1.1", body); status != http.StatusOK || err != nil || !bytes.Equal(got, body) {
			t.Errorf("%d bytes: status %d, %d bytes back, %v", size, status, len(got), err)
		}
	}
}

func TestTheReplyFlowsBeforeTheRequestEnds(t *testing.T) {
	server := echo(t)
	body := noise(HoldSize + 1<<20)
	response, err := http.ReadResponse(bufio.NewReader(send(t, server, "/ HTTP/1.1", 2*len(body), body)), nil)
	if err != nil {
		t.Fatal(err)
	}
	got := make([]byte, HoldSize)
	if _, err := io.ReadFull(response.Body, got); err != nil || !bytes.HasPrefix(body, got) {
		t.Error(err)
	}
	server.CloseClientConnections()
	response.Body.Close()
}

func TestAFailureIsNeverTakenForSuccess(t *testing.T) {
	server, body := echo(t), noise(32<<20)
	for _, target := range []string{"/?failAfter=100000 HTTP/1.1", "/ HTTP/1.0"} {
		if status, got, err := sendThenRead(t, server, target, body); status != http.StatusInternalServerError || len(got) > 100 {
			t.Errorf("%s: status %d, %d bytes, %v", target, status, len(got), err)
		}
	}
	for _, limit := range []int{HoldSize + 1, len(body)} {
		if _, got, err := sendThenRead(t, server, fmt.Sprintf("/?failAfter=%d HTTP/1.1", limit), body); err == nil {
			t.Errorf("failing after %d: %d bytes and no error", limit, len(got))
		}
	}
}

func TestAClientThatLeavesFreesItsSpool(t *testing.T) {
	conn := send(t, echo(t), "/ HTTP/1.1", 1<<30, noise(64<<20))
	testenv.Eventually(t, "the call spools", func() bool { return len(spools) == 1 })
	conn.Close()
	testenv.Eventually(t, "the spool is freed", func() bool { return len(spools) == 0 })
}

func TestSpoolIsABoundedRingWithNoPlaintext(t *testing.T) {
	const size = 1000
	want := bytes.Repeat([]byte("plaintext "), 10*size)
	s := startSpool(size, bytes.NewReader(want).Read)
	defer s.close()
	got, err := io.ReadAll(s)
	onDisk, _ := io.ReadAll(s.file)
	if err != nil || !bytes.Equal(got, want) || len(onDisk) != size || bytes.Contains(onDisk, []byte("plaintext")) {
		t.Errorf("%d bytes back, %d on disk, %v", len(got), len(onDisk), err)
	}
}
