package location

import (
	"context"
	"errors"

	"peel/store/backend"
)

func openRemote(context.Context, string, Options) (backend.Backend, error) {
	return nil, errors.New("the location is not a directory")
}
