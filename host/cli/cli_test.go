package cli

import (
	"strings"
	"testing"

	"github.com/spf13/cobra"
)

func TestEveryHelpHasAnExampleWhoseFlagsExist(t *testing.T) {
	var check func(cmd *cobra.Command)
	check = func(cmd *cobra.Command) {
		if !strings.Contains(cmd.Example, cmd.CommandPath()) {
			t.Errorf("%s --help has no example of it", cmd.CommandPath())
		}
		for line := range strings.Lines(cmd.Example) {
			_, typed, found := strings.Cut(line, "berth ")
			typed, _, _ = strings.Cut(typed, " -- ")
			words := strings.Fields(typed)
			shown, _, err := cmd.Root().Find(words)
			if found && err != nil {
				t.Errorf("the example %q: %v", line, err)
			}
			for _, word := range words {
				if word == "|" || word == "&&" {
					break
				}
				if name, isFlag := strings.CutPrefix(strings.Split(word, "=")[0], "--"); isFlag && shown.Flag(name) == nil {
					t.Errorf("the example %q has a flag that %s has not", line, shown.CommandPath())
				}
			}
		}
		for _, child := range cmd.Commands() {
			check(child)
		}
	}
	check(newRoot())
}

func TestShellCompletion(t *testing.T) {
	for typed, want := range map[string]string{
		"completion bash":           "__start_berth",
		"completion zsh":            "#compdef berth",
		"completion fish":           "complete -c berth",
		"completion powershell":     "Register-ArgumentCompleter",
		"__complete dep":            "deploy\t",
		"__complete run --poli":     "--policies\t",
		"__complete new x --lang r": "rust",
	} {
		var out strings.Builder
		root := newRoot()
		root.SetOut(&out)
		root.SetErr(&out)
		root.SetArgs(strings.Fields(typed))
		if err := root.Execute(); err != nil || !strings.Contains(out.String(), want) {
			t.Errorf("berth %s: got %v and %.200q, want %q", typed, err, out.String(), want)
		}
	}
}
