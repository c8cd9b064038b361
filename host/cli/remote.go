package cli

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"text/tabwriter"
	"unicode"

	"github.com/spf13/cobra"

	"github.com/berth/berth/host/internal/door/admin"
	"github.com/berth/berth/host/internal/wire/fault"
	"github.com/berth/berth/internal/textfile"
)

// defaultDataDir is $BERTH_DATA_DIR or ~/.berth, and without a home, .berth here.
func defaultDataDir() string {
	home, _ := os.UserHomeDir()
	return cmp.Or(os.Getenv("BERTH_DATA_DIR"), filepath.Join(home, ".berth"))
}

// remote is the host that a command operates, and how to print its answers.
type remote struct {
	dataDir, url, token string
	json                bool
	cmd                 *cobra.Command
}

// newRemote adds the flags that name a host to a command and those under it.
func newRemote(cmd *cobra.Command) *remote {
	r := &remote{cmd: cmd}
	flags := cmd.PersistentFlags()
	flags.StringVar(&r.dataDir, "data-dir", defaultDataDir(), "use the host that owns this `folder`")
	flags.StringVar(&r.url, "host", os.Getenv("BERTH_HOST"), "use the host whose admin port is at this `URL`")
	flags.StringVar(&r.token, "token", "", "the admin token for --host (default $BERTH_ADMIN_TOKEN)")
	flags.BoolVar(&r.json, "json", false, "print JSON")
	return r
}

func (r *remote) client() (admin.Client, error) {
	if r.url == "" {
		return r.localClient()
	}
	local, _ := admin.Find(r.dataDir) // there need be none
	client := admin.Client{URL: strings.TrimSuffix(r.url, "/"), Token: cmp.Or(r.token, os.Getenv("BERTH_ADMIN_TOKEN"))}
	if !strings.Contains(client.URL, "://") {
		client.URL = "http://" + client.URL
	}
	// The local host's token goes to no other.
	if client.Token == "" && strings.Replace(client.URL, "localhost", "127.0.0.1", 1) == local.URL {
		client.Token = local.Token
	}
	if client.Token == "" {
		return client, errors.New("--host needs that host's admin token: set BERTH_ADMIN_TOKEN, or pass --token")
	}
	return client, nil
}

// call makes a JSON request to an admin route.
func (r *remote) call(ctx context.Context, method, path string, in, out any) error {
	client, err := r.client()
	if err != nil {
		return err
	}
	return hintAtApp(path, client.Call(ctx, method, path, in, out))
}

// open makes a request that must succeed, and returns the reply's body.
func (r *remote) open(ctx context.Context, method, path string, header http.Header, body []byte) (io.ReadCloser, error) {
	client, err := r.client()
	if err != nil {
		return nil, err
	}
	reply, err := client.Open(ctx, method, path, header, bytes.NewReader(body))
	return reply, hintAtApp(path, err)
}

// hintAtApp is for a host that berth run started, which has no components of its own.
func hintAtApp(path string, err error) error {
	code := fault.KindOf(err).Code
	if strings.HasPrefix(path, appPath("")+"/") && (code == "ERR_PUBSUB_NOT_FOUND" || strings.HasSuffix(code, "_NOT_CONFIGURED")) {
		return fmt.Errorf("%w; to use an app's components, give --app-id", err)
	}
	return err
}

// appPath returns the admin path of an app, or of the host's own for "", with more segments after it.
func appPath(appID string, segments ...string) string {
	path := "/apps/" + url.PathEscape(cmp.Or(appID, admin.Self))
	for _, segment := range segments {
		path += "/" + url.PathEscape(segment)
	}
	return path
}

// print writes value as JSON if that was asked for, and otherwise calls forPeople.
func (r *remote) print(value any, forPeople func(out io.Writer)) error {
	out := r.cmd.OutOrStdout()
	if r.json {
		encoder := json.NewEncoder(out)
		encoder.SetEscapeHTML(false)
		encoder.SetIndent("", "  ")
		return encoder.Encode(value)
	}
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	forPeople(table)
	return table.Flush()
}

// row writes one line of a table. Cells may hold apps' text, which must not steer the terminal.
func row(out io.Writer, cells ...any) {
	texts := make([]string, len(cells))
	for i, cell := range cells {
		texts[i] = printable(fmt.Sprint(cell))
	}
	fmt.Fprintln(out, strings.Join(texts, "\t"))
}

func printable(text string) string {
	if strings.ContainsFunc(text, unicode.IsControl) {
		return strconv.Quote(text)
	}
	return text
}

// printBody writes a reply as it is, and ends its line on a terminal.
func printBody(out io.Writer, body io.Reader) error {
	if _, err := io.Copy(out, body); err != nil {
		return err
	}
	if isTerminal(out) {
		fmt.Fprintln(out)
	}
	return nil
}

// readData returns a --data value: the text itself, @FILE, or @- for standard input.
// JSON is still JSON if it was saved with a byte-order mark or as UTF-16. Any other bytes stay as they are.
func readData(cmd *cobra.Command, value string) (data []byte, err error) {
	switch path, isFile := strings.CutPrefix(value, "@"); {
	case !isFile:
		return []byte(value), nil
	case path == "-":
		data, err = io.ReadAll(cmd.InOrStdin())
	default:
		data, err = os.ReadFile(path)
	}
	// A number may be what some binary data happens to decode to.
	if text, _ := textfile.Decode(data); !json.Valid(data) && json.Valid(text) && bytes.ContainsAny(text, `{["`) {
		data = text
	}
	return data, err
}
