package cmd

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// helpWidth keeps help within a terminal of 80 columns.
const helpWidth = 79

// printUsage prints the part of a command's help that follows its description. The flags that every
// command takes are listed only once, in the help of the root.
func printUsage(c *cobra.Command) error {
	var b strings.Builder
	section := func(title, body string) {
		if body = strings.TrimRight(body, "\n"); body != "" {
			fmt.Fprintf(&b, "%s\n%s\n\n", title, body)
		}
	}
	section("Usage:", "  "+synopsis(c))
	section("Examples:", c.Example)
	for _, group := range c.Groups() {
		section(group.Title, commandList(c, group.ID))
	}
	if len(c.Groups()) > 0 {
		section("More:", commandList(c, ""))
	} else {
		section("Commands:", commandList(c, ""))
	}
	section("Flags:", flagList(c.LocalFlags()))
	if c.HasParent() {
		b.WriteString(`"peel --help" lists the flags that every command takes, such as -r and --json.`)
	} else {
		b.WriteString(`SNAP is "latest" or the start of an ID. "peel COMMAND --help" says more.`)
	}
	_, err := fmt.Fprintln(c.OutOrStderr(), b.String())
	return err
}

func synopsis(c *cobra.Command) string {
	if c.HasAvailableSubCommands() {
		return c.CommandPath() + " COMMAND"
	}
	return c.UseLine()
}

func commandList(c *cobra.Command, group string) string {
	var b strings.Builder
	for _, sub := range c.Commands() {
		if sub.GroupID == group && sub.IsAvailableCommand() {
			fmt.Fprintf(&b, "  %-12s%s\n", sub.Name(), sub.Short)
		}
	}
	return b.String()
}

// flagList puts the text of a long flag on the next line, so that one flag does not squeeze the rest.
func flagList(flags *pflag.FlagSet) string {
	const column = 28
	var b strings.Builder
	eachFlag(flags, func(spelling, text string) {
		line := "  " + spelling
		if strings.HasPrefix(spelling, "--") {
			line = "    " + line
		}
		if len(line) > column-2 {
			b.WriteString(line + "\n")
			line = ""
		}
		line = fmt.Sprintf("%-*s", column-1, line)
		for word := range strings.FieldsSeq(text) {
			if len(line)+1+len(word) > helpWidth {
				b.WriteString(line + "\n")
				line = strings.Repeat(" ", column-1)
			}
			line += " " + word
		}
		b.WriteString(line + "\n")
	})
	return b.String()
}

// eachFlag passes on how each flag is spelled and what it does.
func eachFlag(flags *pflag.FlagSet, visit func(spelling, text string)) {
	flags.VisitAll(func(f *pflag.Flag) {
		if f.Hidden || f.Name == "help" {
			return
		}
		value, text := pflag.UnquoteUsage(f)
		spelling := strings.TrimSpace("--" + f.Name + " " + value)
		if f.Shorthand != "" {
			spelling = "-" + f.Shorthand + ", " + spelling
		}
		switch f.DefValue {
		case "", "0", "0s", "false", "[]":
		default:
			text += " (default " + f.DefValue + ")"
		}
		visit(spelling, text)
	})
}
