package cli

import (
	"fmt"
	"io"
	"net/http"

	"github.com/spf13/cobra"

	"github.com/berth/berth/host/internal/block/state"
	"github.com/berth/berth/host/internal/door/admin"
)

func init() { moreStateCommands = append(moreStateCommands, rekeyCommand) }

func rekeyCommand(target *stateTarget) *cobra.Command {
	var request admin.Rekey
	cmd := &cobra.Command{
		Use:     "rekey",
		Short:   "Encrypt an app's values again with the primary key, while it runs",
		Example: "  berth state rekey --store statestore --app-id orders",
		Args:    cobra.NoArgs,
		RunE:    func(cmd *cobra.Command, _ []string) error { return target.rekey(cmd, request) },
	}
	cmd.Flags().StringVar(&request.Cursor, "from", "", "go on from the `cursor` that an interrupted run printed")
	cmd.Flags().BoolVar(&request.EncryptPlain, "encrypt-plain", false, "also encrypt the values that are not encrypted yet")
	return cmd
}

func (t *stateTarget) rekey(cmd *cobra.Command, request admin.Rekey) error {
	var total struct {
		Scanned    int `json:"scanned"`
		Rewritten  int `json:"rewritten"`
		Unreadable int `json:"unreadable"`
	}
	status := newStatusLine(cmd.ErrOrStderr())
	for more := true; more; {
		var page state.RekeyPage
		err := t.call(cmd.Context(), http.MethodPost, appPath(t.appID, "state", t.store, "rekey"), request, &page)
		if err != nil {
			if status.end(); request.Cursor != "" {
				err = fmt.Errorf("%w; go on with --from %s", err, request.Cursor)
			}
			return err
		}
		for key, cause := range page.Unreadable {
			status.end()
			fmt.Fprintf(cmd.ErrOrStderr(), "%s: %s\n", printable(key), cause)
		}
		total.Scanned += page.Scanned
		total.Rewritten += page.Rewritten
		total.Unreadable += len(page.Unreadable)
		status.show(func() string { return fmt.Sprintf("%d keys scanned, %d rewritten", total.Scanned, total.Rewritten) })
		request.Cursor, more = page.Next, page.Next != ""
	}
	status.end()
	err := t.print(total, func(out io.Writer) {
		fmt.Fprintf(out, "%d keys scanned, %d rewritten, %d unreadable\n", total.Scanned, total.Rewritten, total.Unreadable)
	})
	if err == nil && total.Unreadable > 0 {
		return exitCode(1)
	}
	return err
}
