package cli

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os/exec"
	"runtime"
	"strings"

	"github.com/spf13/cobra"

	"github.com/berth/berth/host/internal/door/admin"
)

func init() { commands = append(commands, dashboardCommand) }

func dashboardCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "dashboard",
		GroupID: groupOperate,
		Short:   "Open a host's dashboard in the browser",
		Long: `Open a host's dashboard in the browser, and print its address. The address ends
in the admin token, so keep it to yourself.`,
		Example: "  berth dashboard\n  berth dashboard --host 10.0.0.7:3510 --no-open",
		Args:    cobra.NoArgs,
	}
	host := newRemote(cmd)
	noOpen := cmd.Flags().Bool("no-open", false, "only print the address")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		client, err := host.client()
		if err == nil {
			err = client.Call(cmd.Context(), http.MethodGet, "/apps", nil, nil)
		}
		if err != nil {
			return err
		}
		if strings.HasPrefix(client.URL, admin.SocketScheme) {
			return errors.New("that folder is a sidecar's, and a sidecar has no port for the dashboard")
		}
		// A browser sends a fragment to no server, and the page takes it out of the address bar.
		address := client.URL + "/#token=" + url.QueryEscape(client.Token)
		if !*noOpen {
			if err := browser(address).Start(); err != nil {
				fmt.Fprintf(cmd.ErrOrStderr(), "no browser could be started (%v); open this address yourself:\n", err)
			}
		}
		return host.print(map[string]string{"url": address}, func(out io.Writer) { fmt.Fprintln(out, address) })
	}
	return cmd
}

func browser(address string) *exec.Cmd {
	switch runtime.GOOS {
	case "darwin":
		return exec.Command("open", address)
	case "windows":
		return exec.Command("rundll32", "url.dll,FileProtocolHandler", address)
	}
	return exec.Command("xdg-open", address)
}
