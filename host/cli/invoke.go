package cli

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"

	"github.com/spf13/cobra"
)

func init() { commands = append(commands, invokeCommand) }

// fill gives each flag that is still empty the next argument, so that a command
// takes both its own short form and the flags of Dapr's.
func fill(cmd *cobra.Command, args []string, flags ...*string) error {
	for _, flag := range flags {
		if *flag == "" && len(args) > 0 {
			*flag, args = args[0], args[1:]
		}
		if *flag == "" {
			return fmt.Errorf("usage: %s", cmd.UseLine())
		}
	}
	if len(args) > 0 {
		return fmt.Errorf("%q is one argument too many; usage: %s", args[0], cmd.UseLine())
	}
	return nil
}

// contentTypeOf is the type of data that was given without one.
func contentTypeOf(data []byte) string {
	if json.Valid(data) {
		return "application/json"
	}
	return "text/plain"
}

func invokeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "invoke APP METHOD",
		GroupID: groupOperate,
		Short:   "Call an app",
		Long:    "Call an app and print its reply. The exit status is 1 if the reply's is 400 or more.",
		Example: `  berth invoke orders orders --data '{"customer":"c1","item":"tea","quantity":2}'
  berth invoke orders orders/1 --verb GET`,
	}
	host, flags := newRemote(cmd), cmd.Flags()
	target := flags.StringP("app-id", "a", "", "the app to call, in place of APP")
	method := flags.StringP("method", "m", "", "the path to call, in place of METHOD")
	verb := flags.StringP("verb", "v", http.MethodPost, "the HTTP verb")
	data := flags.StringP("data", "d", "", "the body: text, @FILE, or @- for standard input")
	headers := flags.StringArrayP("header", "H", nil, "a header, as `'Name: value'`")
	caller := flags.String("as", "", "call as this `app` (default the host's own)")

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if err := fill(cmd, args, target, method); err != nil {
			return err
		}
		body, err := readData(cmd, *data)
		if err != nil {
			return err
		}
		header, err := parseHeaders(*headers)
		if err != nil {
			return err
		}
		if len(body) > 0 {
			header.Set("Content-Type", cmp.Or(header.Get("Content-Type"), contentTypeOf(body)))
		}
		client, err := host.client()
		if err != nil {
			return err
		}
		path := appPath(*caller, "api", "v1.0", "invoke") + "/" + url.PathEscape(*target) + "/method/" + strings.ReplaceAll(strings.TrimPrefix(*method, "/"), " ", "%20")
		response, err := client.Send(cmd.Context(), strings.ToUpper(*verb), path, header, bytes.NewReader(body))
		if err != nil {
			return err
		}
		defer response.Body.Close()
		if err := host.printResponse(response); err != nil {
			return err
		}
		if response.StatusCode >= http.StatusBadRequest {
			return fmt.Errorf("the call was answered with %s", response.Status)
		}
		return nil
	}
	return cmd
}

func (r *remote) printResponse(response *http.Response) error {
	if !r.json {
		return printBody(r.cmd.OutOrStdout(), response.Body)
	}
	body, err := io.ReadAll(response.Body)
	if err != nil {
		return err
	}
	return r.print(struct {
		Status int             `json:"status"`
		Header http.Header     `json:"header"`
		Body   json.RawMessage `json:"body"`
	}{response.StatusCode, response.Header, asJSON(body)}, nil)
}

// asJSON returns data as it is if it is JSON, and otherwise as a string.
func asJSON(data []byte) json.RawMessage {
	if json.Valid(data) {
		return data
	}
	quoted, _ := json.Marshal(string(data)) // a string always encodes
	return quoted
}

func parseHeaders(lines []string) (http.Header, error) {
	header := http.Header{}
	for _, line := range lines {
		name, value, ok := strings.Cut(line, ":")
		if !ok {
			return nil, errors.New("--header takes 'Name: value'")
		}
		header.Add(name, strings.TrimSpace(value))
	}
	return header, nil
}
