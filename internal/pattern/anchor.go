package pattern

import "strings"

// literal turns a path into a pattern that matches only that path.
var literal = strings.NewReplacer(`\`, `\\`, `*`, `\*`, `?`, `\?`, `[`, `\[`)

// Anchor rewrites the patterns that spell out a path under the directory root, which people type but
// gitignore's syntax would never match. One that starts with "./" is taken from the directory here. One
// that starts with the whole of root also stays as it is, since it has a meaning as it is.
func Anchor(patterns []string, root, here string) (all []string) {
	root, here = strings.TrimSuffix(root, "/")+"/", strings.TrimSuffix(here, "/")+"/"
	for _, p := range patterns {
		path := strings.TrimPrefix(p, "!")
		negation := p[:len(p)-len(path)]
		rest, relative := strings.CutPrefix(path, "./")
		if below, ok := strings.CutPrefix(here, root); relative && ok {
			path = root + literal.Replace(below) + rest
		} else if relative {
			path = here + rest
		}
		rest, under := strings.CutPrefix(path, root)
		if under = under && rest != ""; !under || !relative {
			all = append(all, p)
		}
		if under && p != negation+"/"+rest {
			all = append(all, negation+"/"+rest)
		}
	}
	return all
}
