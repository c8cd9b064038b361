package cli

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"github.com/berth/berth/components"
)

func init() { commands = append(commands, configurationCommand) }

// configurationTarget is the store that a configuration command works on.
type configurationTarget struct {
	*remote
	appID, store string
}

func configurationCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "configuration",
		GroupID: groupOperate,
		Short:   "Read and change the items of a configuration store",
		Example: "  berth configuration set greeting hello --app-id orders",
	}
	t := &configurationTarget{remote: newRemote(cmd)}
	cmd.PersistentFlags().StringVarP(&t.appID, "app-id", "a", "", "an app that has the store (default the host's own)")
	cmd.PersistentFlags().StringVar(&t.store, "store", "configstore", "the configuration store")

	set := &cobra.Command{
		Use: "set KEY VALUE", Short: "Write an item: text, @FILE, or @- for standard input", Args: arguments(2, 2),
		Example: "  berth configuration set greeting hello --app-id orders",
	}
	version := set.Flags().String("version", "", "a `label` that readers get with the value")
	set.RunE = func(cmd *cobra.Command, args []string) error {
		value, err := readData(cmd, args[1])
		if err != nil {
			return err
		}
		if !utf8.Valid(value) {
			return errors.New("the value is not UTF-8 text; encode it first, as with base64")
		}
		return t.call(cmd.Context(), http.MethodPut, t.itemPath(args[0]), components.ConfigurationItem{Value: string(value), Version: *version}, nil)
	}
	cmd.AddCommand(
		&cobra.Command{Use: "get [KEY...]", Short: "Print some items, or all", Example: "  berth configuration get greeting --app-id orders", RunE: t.get},
		set,
		&cobra.Command{
			Use: "delete KEY", Short: "Delete an item", Example: "  berth configuration delete greeting --app-id orders", Args: arguments(1, 1),
			RunE: func(cmd *cobra.Command, args []string) error {
				return t.call(cmd.Context(), http.MethodDelete, t.itemPath(args[0]), nil, nil)
			},
		},
	)
	return cmd
}

func (t *configurationTarget) itemPath(key string) string {
	return appPath(t.appID, "configuration", t.store, key)
}

func (t *configurationTarget) get(cmd *cobra.Command, keys []string) error {
	items := components.ConfigurationItems{}
	path := appPath(t.appID, "api", "v1.0", "configuration", t.store) + "?" + url.Values{"key": keys}.Encode()
	if err := t.call(cmd.Context(), http.MethodGet, path, nil, &items); err != nil && !errors.Is(err, io.EOF) { // none is an empty answer
		return err
	}
	for _, key := range keys {
		if _, found := items[key]; !found {
			return fmt.Errorf("%s has no item %s", t.store, key)
		}
	}
	return t.print(items, func(out io.Writer) {
		row(out, "KEY", "VALUE", "VERSION")
		for _, key := range slices.Sorted(maps.Keys(items)) {
			row(out, key, items[key].Value, items[key].Version)
		}
	})
}
