package cli

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/berth/berth/host/internal/door/admin"
	"github.com/berth/berth/host/internal/policy/gatekeeper"
	"github.com/berth/berth/host/internal/policy/gatekeeper/policyset"
	"github.com/berth/berth/policies"
)

func init() { commands = append(commands, policyCommand, breakersCommand) }

func policyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "policy",
		GroupID: groupOperate,
		Short:   "Store, try, test and build the gatekeeper's policies",
		Example: "  berth policy test policies\n  berth policy put policies\n  berth policy eval @request.json",
	}
	host := newRemote(cmd)
	put := &cobra.Command{
		Use: "put PATH...", Short: "Store files or folders of policies on a host, all or none", Args: arguments(1, policyset.MaxFiles),
		Example: "  berth policy put books.yaml\n  berth policy put teams.json --name teams/data.json",
	}
	name := put.Flags().String("name", "", "store the one file under this name")
	put.RunE = func(cmd *cobra.Command, paths []string) error {
		files, err := readPolicies(paths)
		if err != nil {
			return err
		}
		if len(files) > 1 {
			files = slices.DeleteFunc(files, func(f policies.File) bool { return policyset.FormOf(f.Name) == policyset.Test })
		}
		if *name != "" {
			if len(files) != 1 {
				return errors.New("--name is for one file")
			}
			files[0].Name = *name
		}
		return host.policies(cmd, http.MethodPost, admin.PolicyChange{Put: files})
	}
	cmd.AddCommand(
		put,
		&cobra.Command{
			Use: "list", Short: "List a host's policies", Example: "  berth policy list", Args: cobra.NoArgs,
			RunE: func(cmd *cobra.Command, _ []string) error { return host.policies(cmd, http.MethodGet, nil) },
		},
		&cobra.Command{
			Use: "remove NAME...", Aliases: []string{"delete"}, Short: "Remove stored policies", Example: "  berth policy remove books.yaml",
			Args: arguments(1, policyset.MaxFiles),
			RunE: func(cmd *cobra.Command, names []string) error {
				return host.policies(cmd, http.MethodPost, admin.PolicyChange{Remove: names})
			},
		},
		policyEvalCommand(host), policyTestCommand(host), policyBuildCommand(),
	)
	return cmd
}

// policies makes a request whose answer is the host's policies, and prints them.
func (r *remote) policies(cmd *cobra.Command, method string, request any) error {
	var listing gatekeeper.Listing
	if err := r.call(cmd.Context(), method, "/policies", request, &listing); err != nil {
		return err
	}
	return r.print(listing, func(out io.Writer) {
		row(out, "NAME", "FORM", "SOURCE", "BYTES", "HASH")
		for _, file := range listing.Policies {
			row(out, file.Name, file.Form, file.Source, file.Size, file.Hash)
		}
		fmt.Fprintf(out, "\nVersion %s\n", listing.Version)
		if listing.Refused != "" {
			fmt.Fprintln(out, "Later changes were refused:")
			for line := range strings.SplitSeq(listing.Refused, "\n") {
				row(out, line)
			}
		}
	})
}

func readPolicies(paths []string) (files []policies.File, err error) {
	for _, path := range paths {
		more, err := policyset.Read(path)
		if err != nil {
			return nil, err
		}
		if len(more) == 0 {
			return nil, fmt.Errorf("%s holds no policies: no .rego, .yaml, .json, .wasm or .tar.gz file", path)
		}
		files = append(files, more...)
	}
	return files, nil
}

func policyBuildCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "build PATH...", Short: "Compile policies to wasm", Args: arguments(1, policyset.MaxFiles),
		Long: `Compile policies to wasm, without a host. The bundle has the module, its data and
its sources. An output named .wasm is the module alone, and gives no filters.`,
		Example: "  berth policy build policies -o policies.tar.gz",
	}
	output := cmd.Flags().StringP("output", "o", "bundle.tar.gz", "the `file` to write")
	cmd.RunE = func(cmd *cobra.Command, paths []string) error { return buildPolicies(cmd, paths, *output) }
	return cmd
}

func buildPolicies(cmd *cobra.Command, paths []string, output string) error {
	files, err := readPolicies(paths)
	if err != nil {
		return err
	}
	built, wasm, err := policyset.Build(files)
	if err != nil {
		return err
	}
	if policyset.FormOf(output) == policyset.Module {
		built = wasm
	}
	if err := os.WriteFile(output, built, 0o644); err != nil {
		return err
	}
	fmt.Fprintf(cmd.OutOrStdout(), "wrote %s (%d bytes)\n", output, len(built))
	return nil
}

func breakersCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "breakers", GroupID: groupOperate, Short: "List circuit breakers and their states", Example: "  berth breakers", Args: cobra.NoArgs,
	}
	host := newRemote(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		var apps []admin.AppResiliency
		if err := host.call(cmd.Context(), http.MethodGet, "/resiliency", nil, &apps); err != nil {
			return err
		}
		return host.print(apps, func(out io.Writer) {
			row(out, "APP", "TARGET", "KEY", "STATE")
			for _, app := range apps {
				for _, breaker := range app.Breakers {
					row(out, app.AppID, breaker.Target, breaker.Key, breaker.State)
				}
			}
		})
	}
	return cmd
}
