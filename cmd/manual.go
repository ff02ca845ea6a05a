package cmd

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"
)

// manualCommand is for packaging, and is not part of what releases promise.
func manualCommand() *cobra.Command {
	return &cobra.Command{
		Use:    "__manual DIR",
		Short:  "Write the manual pages",
		Hidden: true,
		Args:   cobra.ExactArgs(1),
		RunE:   func(c *cobra.Command, args []string) error { return writeManual(c.Root(), args[0]) },
	}
}

func pageName(c *cobra.Command) string { return strings.ReplaceAll(c.CommandPath(), " ", "-") }

// roff keeps text from being taken for requests, and hyphens from becoming dashes.
func roff(text string) string {
	return `\&` + strings.NewReplacer(`\`, `\e`, "-", `\-`, "'", `\(aq`, "~", `\(ti`, "\n", "\n"+`\&`).Replace(text)
}

// writeManual writes a page for a command, and for each one under it.
func writeManual(c *cobra.Command, dir string) error {
	var b strings.Builder
	fmt.Fprintf(&b, ".TH %s 1 \"\" \"peel %s\"\n", strings.ToUpper(pageName(c)), version())
	fmt.Fprintf(&b, ".SH NAME\n%s \\- %s\n.SH SYNOPSIS\n%s\n", pageName(c), c.Short, roff(synopsis(c)))
	if c.Long != "" {
		b.WriteString(".SH DESCRIPTION\n")
		for paragraph := range strings.SplitSeq(c.Long, "\n\n") {
			if strings.HasPrefix(paragraph, " ") {
				fmt.Fprintf(&b, ".PP\n.nf\n%s\n.fi\n", roff(paragraph))
			} else {
				fmt.Fprintf(&b, ".PP\n%s\n", roff(paragraph))
			}
		}
	}
	if c.HasAvailableLocalFlags() {
		b.WriteString(".SH OPTIONS\n")
		eachFlag(c.LocalFlags(), func(spelling, text string) { fmt.Fprintf(&b, ".TP\n.B %s\n%s\n", roff(spelling), roff(text)) })
	}
	fmt.Fprintf(&b, ".SH EXAMPLES\n.nf\n%s\n.fi\n.SH SEE ALSO\n", roff(c.Example))
	if c.HasParent() {
		fmt.Fprintf(&b, ".BR %s (1)\n", pageName(c.Parent()))
	}
	for _, sub := range c.Commands() {
		if sub.IsAvailableCommand() {
			fmt.Fprintf(&b, ".TP\n.BR %s (1)\n%s\n", pageName(sub), roff(sub.Short))
			if err := writeManual(sub, dir); err != nil {
				return err
			}
		}
	}
	return os.WriteFile(filepath.Join(dir, pageName(c)+".1"), []byte(b.String()), 0o644)
}
