package cmd

import "github.com/spf13/cobra"

func (a *app) browseCommands() []*cobra.Command {
	return []*cobra.Command{a.findCommand(), a.grepCommand(), a.dumpCommand(), a.mountCommand()}
}
