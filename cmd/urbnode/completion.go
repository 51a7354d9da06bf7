package main

import (
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/cmd/urbnode/internal/config"
)

// addCompletions has the shell offer what each flag takes. Left alone, it would
// offer file names everywhere.
func addCompletions(cmd *cobra.Command) {
	if cmd.ValidArgsFunction == nil {
		cmd.ValidArgsFunction = cobra.NoFileCompletions
	}
	cmd.Flags().VisitAll(func(f *pflag.Flag) {
		complete := cobra.NoFileCompletions
		placeholder, _ := pflag.UnquoteUsage(f)
		chooser, hasChoices := f.Value.(config.Chooser)
		switch {
		case placeholder == "FILE":
			return
		case placeholder == "DIR":
			complete = directories
		case hasChoices:
			complete = cobra.FixedCompletions(chooser.Choices(), cobra.ShellCompDirectiveNoFileComp)
		case f.Name == "from":
			complete = cobra.FixedCompletions([]string{string(actors.FromNow), string(actors.FromStart)}, cobra.ShellCompDirectiveNoFileComp)
		}
		_ = cmd.RegisterFlagCompletionFunc(f.Name, complete) // fails only for a flag that is missing or done
	})
}

func directories(*cobra.Command, []string, string) ([]cobra.Completion, cobra.ShellCompDirective) {
	return nil, cobra.ShellCompDirectiveFilterDirs
}
