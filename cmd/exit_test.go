package cmd

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"testing"

	"peel/store"
)

func TestExitCodesAndMessages(t *testing.T) {
	interrupted, cancel := context.WithCancel(t.Context())
	cancel()
	for _, c := range []struct {
		ctx    context.Context
		err    error
		code   int
		stderr string
	}{
		{t.Context(), nil, 0, ""},
		{interrupted, nil, 0, ""},
		{interrupted, errors.New("read: canceled"), 130, "peel: interrupted\n"},
		{interrupted, outcome{exitIncomplete, "2 paths skipped"}, 3, "peel: 2 paths skipped\n"},
		{t.Context(), fmt.Errorf("%w: it is format 2", store.ErrNewerFormat), 13,
			"peel: the repository has a newer format: it is format 2\nhint: install a newer peel; the repository is unharmed\n"},
		{t.Context(), errors.Join(errors.New("one"), store.ErrPassword), 12, "peel: one\npeel: wrong password\n"},
		// A name cannot pass for a second message, or steer the terminal.
		{t.Context(), errors.New("a\nhint: \x1b[2J\xff"), 1, `peel: a\nhint: \x1b[2J\xff` + "\n"},
	} {
		var stdout, stderr bytes.Buffer
		a := &app{output: newOutput(&stdout, &stderr)}
		if code := a.exit(c.ctx, c.err); code != c.code || stderr.String() != c.stderr || stdout.Len() > 0 {
			t.Errorf("%q: got %d and %q, want %d and %q", c.err, code, &stderr, c.code, c.stderr)
		}
	}
}
