package seal

import (
	"bytes"
	"errors"
	"slices"
	"testing"
)

func generate(t *testing.T) *Keyring {
	k, err := Generate()
	if err != nil {
		t.Fatal(err)
	}
	return k
}

func TestPieceOpensOnlyWhereItWasSealed(t *testing.T) {
	plain, salt := []byte("a piece of a file"), NewSalt()
	for _, k := range []*Keyring{new(Keyring), generate(t)} {
		c := k.Catalog(Index, salt)
		sealed := c.Seal(nil, plain, 24)
		if got, err := c.Open(slices.Clone(sealed), 24); err != nil || !bytes.Equal(got, plain) || bytes.Contains(sealed, plain) == k.Encrypted() {
			t.Fatalf("%q opens as %q, %v", sealed, got, err)
		}
		refuse := func(what string, c Cipher, sealed []byte, offset int64) {
			if _, err := c.Open(slices.Clone(sealed), offset); !errors.Is(err, ErrTag) {
				t.Errorf("%s: %v", what, err)
			}
		}
		refuse("another place", c, sealed, 25)
		refuse("another file", k.Catalog(Index, NewSalt()), sealed, 24)
		refuse("another purpose", k.Catalog(Manifest, salt), sealed, 24)
		refuse("another repository", generate(t).Catalog(Index, salt), sealed, 24)
		for i := range sealed {
			refuse("cut short", c, sealed[:i], 24)
			sealed[i] ^= 1
			refuse("a wrong bit", c, sealed, 24)
			sealed[i] ^= 1
		}
		if _, err := k.Unbox("b", k.Box("a", plain)); !errors.Is(err, ErrTag) {
			t.Errorf("a box under another name: %v", err)
		}
	}
}

func TestOnlyThePrivateKeyOpensContent(t *testing.T) {
	full := generate(t)
	salt, c, err := full.WithoutPrivate().NewContent()
	if err != nil {
		t.Fatal(err)
	}
	sealed := c.Seal(nil, []byte("content"), 0)
	if _, err := full.WithoutPrivate().Content(salt); !errors.Is(err, ErrWriteOnly) {
		t.Errorf("without it: %v", err)
	}
	if _, err := full.Catalog(content, salt).Open(slices.Clone(sealed), 0); err == nil {
		t.Error("the catalog key opens content")
	}
	if c, err = full.Content(salt); err != nil {
		t.Fatal(err)
	}
	if got, err := c.Open(sealed, 0); string(got) != "content" {
		t.Errorf("%q, %v", got, err)
	}
}

func TestPasswordOpensHoweverItIsComposed(t *testing.T) {
	k := generate(t)
	locked, err := k.Lock("caf\u00e9", Cost{1, 8, 1})
	if err != nil {
		t.Fatal(err)
	}
	if got, err := locked.Unlock("cafe\u0301"); err != nil || got.catalog != k.catalog || got.WriteOnly() {
		t.Errorf("decomposed: %v", err)
	}
	if _, err := locked.Unlock("cafe"); !errors.Is(err, ErrTag) {
		t.Errorf("wrong: %v", err)
	}
	for _, locked.Cost = range []Cost{{0, 8, 1}, {1, 8, 0}, {1, 7, 1}, {maxPasses + 1, 8, 1}, {1, maxMemoryKiB + 1, 1}} {
		if _, err := locked.Unlock(""); err == nil || errors.Is(err, ErrTag) {
			t.Errorf("%+v: %v", locked.Cost, err)
		}
	}
}

func TestPadme(t *testing.T) {
	for size, want := range map[int64]int64{0: 0, 1: 1, 9: 10, 1000: 1024, 1025: 1088, 1 << 24: 1 << 24, 1<<24 + 1: 1<<24 + 1<<19} {
		if got := padme(size); got != want {
			t.Errorf("padme(%d) = %d, want %d", size, got, want)
		}
	}
}
