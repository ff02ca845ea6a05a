package blobname

import (
	"io/fs"
	"path"
	"strings"
	"testing"
)

func TestLimits(t *testing.T) {
	for name, want := range map[string]bool{
		strings.Repeat("a", 200): true, strings.Repeat("a", 201): false,
		"1/2/3/4/5/6/7/8": true, "1/2/3/4/5/6/7/8/9": false, "a/.b": false, "-a.b": true,
	} {
		if Valid(name) != want {
			t.Errorf("Valid(%q) is not %v", name, want)
		}
	}
}

func FuzzNames(f *testing.F) {
	for _, seed := range []string{"a", "a/b.c", "..", "../.a.0123456789abcdef.partial", ".a.0123456789abcdef.partial"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, name string) {
		if CheckListed(name) == nil && (!fs.ValidPath(name) || name == ".") {
			t.Fatalf("%q leads out of the root", name)
		}
		if !Valid(name) {
			return
		}
		temporary := Temporary(name)
		if IsTemporary(name) || Valid(temporary) || !IsTemporary(temporary) || path.Dir(temporary) != path.Dir(name) {
			t.Fatalf("%q and %q are not told apart", name, temporary)
		}
	})
}
