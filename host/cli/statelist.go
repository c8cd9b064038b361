package cli

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/berth/berth/host/internal/block/state"
)

func init() { moreStateCommands = append(moreStateCommands, (*stateTarget).listCommand) }

type stateItem struct {
	Key      string            `json:"key"`
	Data     json.RawMessage   `json:"data"`
	ETag     string            `json:"etag"`
	Metadata map[string]string `json:"metadata,omitempty"`
}

func (t *stateTarget) listCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "list [PREFIX]", Short: "List keys in order, with their values", Args: arguments(0, 1),
		Example: "  berth state list order/ --app-id orders",
	}
	limit := cmd.Flags().Int("limit", 1000, "the most keys to list; 0 for all")
	after := cmd.Flags().String("after", "", "start after this key")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		items := []stateItem{}
		for more := true; more && (*limit <= 0 || len(items) < *limit); more = *after != "" {
			size := state.MaxPage
			if *limit > 0 {
				size = min(size, *limit-len(items))
			}
			var page struct {
				Items []stateItem
				After string
			}
			query := url.Values{"prefix": args, "after": {*after}, "limit": {strconv.Itoa(size)}}
			if err := t.call(cmd.Context(), http.MethodGet, t.pathWith(query), nil, &page); err != nil {
				return err
			}
			items, *after = append(items, page.Items...), page.After
		}
		if *after != "" {
			cmd.PrintErrf("showing %d keys; --after %q goes on, and --limit 0 shows all\n", len(items), *after)
		}
		return t.print(items, func(out io.Writer) {
			if len(items) == 0 {
				fmt.Fprintln(out, "no keys; each app and tenant has its own, and --app-id and --tenant choose them")
				return
			}
			row(out, "KEY", "VALUE")
			for _, item := range items {
				row(out, item.Key, fmt.Sprintf("%.100s", item.Data))
			}
		})
	}
	return cmd
}
