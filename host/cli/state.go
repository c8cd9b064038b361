package cli

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"time"
	"unicode/utf8"

	"github.com/spf13/cobra"
)

func init() { commands = append(commands, stateCommand) }

// stateTarget is the store that a state command works on.
type stateTarget struct {
	*remote
	appID, store, tenant string
}

// moreStateCommands holds the state commands that other files add.
var moreStateCommands []func(*stateTarget) *cobra.Command

func stateCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "state",
		GroupID: groupOperate,
		Short:   "Read and write an app's state",
		Example: "  berth state get visits --app-id counter",
	}
	target := &stateTarget{remote: newRemote(cmd)}
	cmd.PersistentFlags().StringVarP(&target.appID, "app-id", "a", "", "the app whose keys these are (default the host's own)")
	cmd.PersistentFlags().StringVar(&target.store, "store", "statestore", "the state store")
	cmd.PersistentFlags().StringVar(&target.tenant, "tenant", "", "the tenant whose keys these are (default none)")

	set := &cobra.Command{
		Use: "set KEY VALUE", Short: "Write a value: JSON, text, @FILE, or @- for standard input", Args: arguments(2, 2),
		Example: `  berth state set stock/tea '{"available":10}' --app-id orders`,
	}
	ttl := set.Flags().Duration("ttl", 0, "have the key expire")
	etag := set.Flags().String("etag", "", "write only if this is the key's ETag")
	set.RunE = func(cmd *cobra.Command, args []string) error { return target.set(cmd, args[0], args[1], *etag, *ttl) }

	cmd.AddCommand(
		&cobra.Command{Use: "get KEY", Short: "Print a value", Example: "  berth state get visits --app-id counter", Args: arguments(1, 1), RunE: target.get},
		set,
		&cobra.Command{
			Use: "delete KEY", Short: "Delete a key", Example: "  berth state delete visits --app-id counter", Args: arguments(1, 1),
			RunE: func(cmd *cobra.Command, args []string) error {
				return target.call(cmd.Context(), http.MethodDelete, target.path(args[0]), nil, nil)
			},
		},
	)
	for _, command := range moreStateCommands {
		cmd.AddCommand(command(target))
	}
	return cmd
}

func (t *stateTarget) path(segments ...string) string { return t.pathWith(url.Values{}, segments...) }

func (t *stateTarget) pathWith(query url.Values, segments ...string) string {
	if t.tenant != "" {
		query.Set("metadata.tenant", t.tenant)
	}
	return appPath(t.appID, append([]string{"api", "v1.0", "state", t.store}, segments...)...) + "?" + query.Encode()
}

func (t *stateTarget) get(cmd *cobra.Command, args []string) error {
	var items []stateItem
	if err := t.call(cmd.Context(), http.MethodPost, t.path("bulk"), map[string][]string{"keys": args}, &items); err != nil {
		return err
	}
	if len(items) != 1 || items[0].Data == nil {
		return fmt.Errorf("%s has no key %s for this app; each app has its own keys, and --app-id chooses the app", t.store, args[0])
	}
	return t.print(items[0], func(out io.Writer) { fmt.Fprintf(out, "%s\n", items[0].Data) })
}

func (t *stateTarget) set(cmd *cobra.Command, key, value, etag string, ttl time.Duration) error {
	data, err := readData(cmd, value)
	switch {
	case err != nil:
		return err
	case !utf8.Valid(data):
		return errors.New("the value is not UTF-8, and this command writes JSON or text; encode it first, as with base64")
	case ttl < 0:
		return errors.New("--ttl must not be negative")
	}
	type write struct {
		Key      string            `json:"key"`
		Value    json.RawMessage   `json:"value"`
		ETag     string            `json:"etag,omitempty"`
		Metadata map[string]string `json:"metadata,omitempty"`
	}
	w := write{Key: key, Value: asJSON(data), ETag: etag}
	if ttl > 0 {
		w.Metadata = map[string]string{"ttlInSeconds": wholeSeconds(ttl)}
	}
	return t.call(cmd.Context(), http.MethodPost, t.path(), []write{w}, nil)
}

// wholeSeconds rounds up, since a TTL of 0 would mean never.
func wholeSeconds(d time.Duration) string { return strconv.FormatInt(int64((d-1)/time.Second)+1, 10) }
