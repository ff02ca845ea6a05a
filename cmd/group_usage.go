package cmd

import "github.com/spf13/cobra"

func (a *app) usageCommands() []*cobra.Command {
	return []*cobra.Command{a.statsCommand(), a.duCommand(), a.diffCommand(), a.estimateCommand()}
}
