package cli

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"net/http"
	"slices"

	"github.com/spf13/cobra"

	"github.com/berth/berth/host/internal/policy/gatekeeper"
	"github.com/berth/berth/host/internal/policy/gatekeeper/policyset"
	"github.com/berth/berth/host/internal/sandbox"
	"github.com/berth/berth/internal/filter"
	"github.com/berth/berth/internal/yamlfile"
)

func localPolicyLog(cmd *cobra.Command) *slog.Logger {
	return slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), &slog.HandlerOptions{Level: slog.LevelWarn}))
}

func policyEvalCommand(host *remote) *cobra.Command {
	cmd := &cobra.Command{
		Use: "eval REQUEST", Short: "Run a check or a filter, and show which rules decided", Args: arguments(1, 1),
		Long: `Run a check, or for a request with one "resource" a filter. The request is JSON
or YAML, @FILE, or @- for standard input. The exit status is 2 if a check denies.`,
		Example: `  berth policy eval @request.json
  berth policy eval --policies policies '{principal: {id: u1, roles: [user]}, resource: {kind: Book}}'`,
	}
	folder := cmd.Flags().String("policies", "", "use the policies at this `path`, without a host")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		text, err := readData(cmd, args[0])
		if err != nil {
			return err
		}
		documents, problems := yamlfile.Parse("the request", text)
		if err := problems.Strict(); err != nil {
			return err
		}
		if len(documents) != 1 || documents[0].Kind != yamlfile.Mapping {
			return errors.New("the request must be one JSON or YAML object; to read it from a file, write @FILE")
		}
		request, call := json.RawMessage(documents[0].JSON()), "check"
		if documents[0].Get("resource") != nil {
			call = "filter"
		}

		var reply json.RawMessage
		if *folder == "" {
			err = host.call(cmd.Context(), http.MethodPost, appPath("", "api", "v1.0", "gatekeeper", call)+"?explain", request, &reply)
		} else {
			reply, err = evalLocally(cmd, *folder, call, request)
		}
		if err != nil {
			return err
		}
		if call == "filter" {
			return host.print(reply, func(out io.Writer) { fmt.Fprintf(out, "%s\n", reply) })
		}
		return printCheck(host, reply)
	}
	return cmd
}

func evalLocally(cmd *cobra.Command, folder, call string, body []byte) ([]byte, error) {
	ctx := cmd.Context()
	service, err := gatekeeper.Start(ctx, gatekeeper.Options{Sandbox: sandbox.New(sandbox.Options{}), Logger: localPolicyLog(cmd), Folder: folder})
	if err != nil {
		return nil, err
	}
	defer service.Close()

	if call == "filter" {
		access, err := gatekeeper.ParseFilter(body)
		if err != nil {
			return nil, err
		}
		condition, err := service.Filter(ctx, "", access)
		if err != nil {
			return nil, err
		}
		return json.Marshal(map[string]filter.Expr{access.Kind: condition})
	}
	request, err := gatekeeper.ParseCheck(body)
	if err != nil {
		return nil, err
	}
	request.Explain = true
	results, version, err := service.Check(ctx, "", request.Accesses, true)
	if err != nil {
		return nil, err
	}
	return request.Response(results, version), nil
}

func printCheck(host *remote, reply json.RawMessage) error {
	var check struct {
		Allowed bool
		Results []struct {
			Resource       struct{ Kind, ID string }
			Actions, Rules map[string]string
		}
	}
	if err := json.Unmarshal(reply, &check); err != nil {
		return err
	}
	err := host.print(reply, func(out io.Writer) {
		row(out, "KIND", "ID", "ACTION", "EFFECT", "RULE")
		for _, r := range check.Results {
			for _, action := range slices.Sorted(maps.Keys(r.Actions)) {
				row(out, r.Resource.Kind, r.Resource.ID, action, r.Actions[action], r.Rules[action])
			}
		}
	})
	if err == nil && !check.Allowed {
		return exitCode(2)
	}
	return err
}

func policyTestCommand(output *remote) *cobra.Command {
	return &cobra.Command{
		Use: "test PATH...", Short: "Run the tests that sit beside policies", Args: arguments(1, policyset.MaxFiles),
		Long:    "Compile policies without a host, and run the cases in *_test.yaml and the test_ rules in Rego.",
		Example: "  berth policy test policies",
		RunE: func(cmd *cobra.Command, paths []string) error {
			files, err := readPolicies(paths)
			if err != nil {
				return err
			}
			type result struct {
				Name    string `json:"name"`
				Failure string `json:"failure,omitempty"`
			}
			var results []result
			var failed int
			compiler := policyset.Compiler{Sandbox: sandbox.New(sandbox.Options{}), Logger: localPolicyLog(cmd)}
			err = compiler.Test(cmd.Context(), files, func(name string, err error) {
				if results = append(results, result{Name: name}); err != nil {
					results[len(results)-1].Failure = err.Error()
					failed++
				}
			})
			if err != nil {
				return err
			}
			if results == nil {
				return errors.New("the policies compile, but have no tests; put cases in a file such as books_test.yaml")
			}
			err = output.print(results, func(out io.Writer) {
				for _, r := range results {
					if r.Failure != "" {
						row(out, "FAIL "+r.Name+": "+r.Failure)
					}
				}
				fmt.Fprintf(out, "%d passed, %d failed\n", len(results)-failed, failed)
			})
			if err == nil && failed > 0 {
				return exitCode(1)
			}
			return err
		},
	}
}
