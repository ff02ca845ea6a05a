// Peel is a deduplicating backup tool. See README.md, or run "peel help".
package main

import (
	"os"

	"peel/cmd"
)

func main() { os.Exit(cmd.Main()) }
