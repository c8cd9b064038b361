package cli

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/berth/berth/host/cli/internal/measure"
)

func init() { commands = append(commands, benchCommand) }

func benchCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "bench [FILE.wasm]",
		GroupID: groupDevelop,
		Short:   "Measure what the sandbox costs, or how fast your handler is",
		Long: `With no file, time the same work natively and as a guest on this machine. The guest
is built with Go, which must be installed.

With a file, deploy it to a host of its own and call one route: rate, latency,
memory and cold start. A reply of 400 or more, or one other than --expect, fails the run.`,
		Example: "  berth bench --html report.html\n  berth bench counter.wasm --method incr/n --callers 64",
		Args:    arguments(0, 1),
	}
	flags := cmd.Flags()
	var options measure.Options
	var handler measure.Handler
	flags.IntVar(&options.Rounds, "rounds", 5, "how many times to measure")
	flags.DurationVar(&options.Round, "round", 0, "how long each measurement lasts (default 200ms, or 1s with a file)")
	asJSON := flags.Bool("json", false, "print JSON")
	page := flags.String("html", "", "also write a page with charts to this `file`")
	quiet := flags.BoolP("quiet", "q", false, "show no progress")
	method := flags.StringP("method", "m", "", "the `path` to call (default the first route without a wildcard)")
	flags.StringVarP(&handler.Verb, "verb", "v", http.MethodPost, "the HTTP verb")
	data := flags.StringP("data", "d", "", "the body: text, @FILE, or @- for standard input")
	headers := flags.StringArrayP("header", "H", nil, "a header, as `'Name: value'`")
	expect := flags.String("expect", "", "the body that every reply must have")
	flags.IntVar(&handler.Callers, "callers", 16, "calls at once")
	flags.StringSliceVar(&handler.ResourcePaths, "resources-path", nil, "a `folder` of components, which the handler will really use")
	flags.StringVar(&handler.Policies, "policies", "", "a `folder` of gatekeeper policies")
	settings := settingsFlags(flags)

	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		if options.Rounds < 1 || options.Rounds > 1000 || options.Round < 0 || handler.Callers < 1 || handler.Callers > 10_000 {
			return errors.New("--rounds must be from 1 to 1,000, --callers from 1 to 10,000, and --round not negative")
		}
		options.Progress = func(doing string) {
			if !*quiet {
				fmt.Fprintln(cmd.ErrOrStderr(), doing)
			}
		}
		var report measure.Report
		if len(args) == 0 {
			options.Round = cmp.Or(options.Round, 200*time.Millisecond)
			report, err = measure.Compare(cmd.Context(), options)
		} else {
			options.Round, handler.Settings = cmp.Or(options.Round, time.Second), *settings
			if handler.Wasm, err = os.ReadFile(args[0]); err != nil {
				return err
			}
			if handler.Body, err = readData(cmd, *data); err != nil {
				return err
			}
			if handler.Header, err = parseHeaders(*headers); err != nil {
				return err
			}
			if flags.Changed("expect") {
				handler.Reply = append([]byte{}, *expect...)
			}
			if *method != "" {
				handler.Path, handler.Query, _ = strings.Cut("/"+strings.TrimPrefix(*method, "/"), "?")
			}
			report, err = handler.Run(cmd.Context(), options)
		}
		if err != nil {
			return err
		}
		return writeReport(cmd, report, *asJSON, *page)
	}
	return cmd
}

func writeReport(cmd *cobra.Command, report measure.Report, asJSON bool, page string) (err error) {
	if asJSON {
		err = json.NewEncoder(cmd.OutOrStdout()).Encode(report)
	} else {
		err = measure.WriteTable(cmd.OutOrStdout(), report)
	}
	if err != nil || page == "" {
		return err
	}
	var html bytes.Buffer
	if err := measure.WriteHTML(&html, report); err != nil {
		return err
	}
	return os.WriteFile(page, html.Bytes(), 0o666)
}
