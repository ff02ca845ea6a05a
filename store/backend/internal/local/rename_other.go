//go:build !linux && !darwin

package local

import "errors"

func renameExclusive(_, _ string) error { return errors.ErrUnsupported }
