package cmd

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/spf13/cobra"
)

func allCommands(c *cobra.Command) []*cobra.Command {
	all := []*cobra.Command{c}
	for _, sub := range c.Commands() {
		if sub.IsAvailableCommand() {
			all = append(all, allCommands(sub)...)
		}
	}
	return all
}

func TestHelpHasAnExampleAndFitsATerminal(t *testing.T) {
	var out bytes.Buffer
	a := &app{output: newOutput(&out, &out)}
	for _, c := range allCommands(a.root()) {
		out.Reset()
		if err := c.Help(); err != nil || a.stdout.Flush() != nil {
			t.Fatal(err)
		}
		if !strings.Contains(out.String(), "Examples:\n") || !strings.Contains(c.Example, c.CommandPath()) {
			t.Errorf("%s has no example of itself", c.CommandPath())
		}
		for line := range strings.Lines(out.String()) {
			if len(line) > 80+len("\n") {
				t.Errorf("%s: a line has %d columns: %s", c.CommandPath(), len(line)-1, line)
			}
		}
	}
}

func TestEveryCommandAndFlagIsInTheManual(t *testing.T) {
	root, dir := (&app{output: newOutput(nil, nil)}).root(), t.TempDir()
	if err := writeManual(root, dir); err != nil {
		t.Fatal(err)
	}
	for _, c := range allCommands(root) {
		page, err := os.ReadFile(filepath.Join(dir, pageName(c)+".1"))
		if err != nil {
			t.Fatal(err)
		}
		eachFlag(c.LocalFlags(), func(spelling, _ string) {
			if !bytes.Contains(page, []byte(roff(spelling))) {
				t.Errorf("%s lacks %s", pageName(c), spelling)
			}
		})
	}
}
