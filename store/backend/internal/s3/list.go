package s3

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/minio/minio-go/v7"

	"peel/store/backend"
	"peel/store/backend/internal/blobname"
	"peel/store/backend/internal/retry"
)

const (
	// A long listing would seldom get through a poor link if each failure sent it back to the start.
	// So it resumes, until this many attempts in a row have brought nothing.
	resumeAttempts = 5
	resumeWait     = 50 * time.Millisecond
)

// A cursor is a listing in progress.
type cursor struct {
	blobs    []backend.Info
	last     string // the last key seen
	unsorted bool   // so there is no resuming after a key
}

// List implements [backend.Backend]. It passes over keys that are not the names of blobs.
func (b *Backend) List(ctx context.Context, dir string) ([]backend.Info, error) {
	if err := blobname.CheckDir(dir); err != nil {
		return nil, err
	}
	if dir != "" {
		dir += "/"
	}
	var at cursor
	for fruitless := 0; ; fruitless++ {
		from := at.last
		err := b.do(ctx, "list", dir, func(c *client) error { return b.advance(ctx, c, dir, &at) })
		if at.last != from {
			fruitless = 0
		}
		switch {
		case err == nil:
			return at.blobs, nil
		case errors.Is(err, errNoBucket) && at.last == "":
			return nil, nil
		case missing(err):
			return nil, errors.New(err.Error()) // A listing that broke off is not a missing one.
		case !retry.Worthwhile(err) || at.last == "" || at.unsorted || fruitless == resumeAttempts:
			return nil, err
		}
		select {
		case <-time.After(resumeWait << fruitless):
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

func (b *Backend) advance(ctx context.Context, c *client, dir string, at *cursor) error {
	options := minio.ListObjectsOptions{Prefix: b.key(dir), Recursive: true, StartAfter: at.last, FetchOwner: new(false)}
	for object := range c.ListObjectsIter(ctx, b.config.Bucket, options) {
		if object.Err != nil {
			return object.Err
		}
		if options.StartAfter != "" && object.Key <= options.StartAfter {
			continue // The server went back to the start.
		}
		at.unsorted = at.unsorted || object.Key <= at.last
		at.last = object.Key
		if name, ok := strings.CutPrefix(object.Key, b.config.Prefix); ok && blobname.Valid(name) {
			at.blobs = append(at.blobs, backend.Info{Name: name, Size: object.Size, ModTime: object.LastModified})
		}
	}
	return ctx.Err() // When the context ends between pages, the library stops without an error.
}
