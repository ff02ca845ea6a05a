package chunker_test

import (
	"archive/tar"
	"bytes"
	"errors"
	"fmt"
	"io"
	"log"
	"testing/fstest"

	"peel/chunker"
)

func ExampleReader() {
	var archive bytes.Buffer
	w := tar.NewWriter(&archive)
	files := fstest.MapFS{"a.txt": {Data: []byte("first")}, "b.txt": {Data: []byte("second")}}
	if err := errors.Join(w.AddFS(files), w.Close()); err != nil {
		log.Fatal(err)
	}

	// Draw the Params once and keep them: only equal Params give equal chunks.
	params, err := chunker.NewParams(chunker.DefaultAverage)
	if err != nil {
		log.Fatal(err)
	}
	r, err := chunker.NewReader(&archive, params)
	if err != nil {
		log.Fatal(err)
	}
	var side []byte
	for {
		span, data, err := r.Next()
		end := errors.Is(err, io.EOF)
		switch {
		case span.Gather:
			side = append(side, data...)
		case err == nil:
			fmt.Printf("chunk: %q\n", data)
		case !end:
			log.Fatal(err)
		}
		if len(side) > 0 && (span.Close || end) {
			fmt.Printf("gathered chunk: %d bytes\n", len(side))
			side = side[:0]
		}
		if end {
			break
		}
	}
	// Output:
	// chunk: "first"
	// chunk: "second"
	// gathered chunk: 3061 bytes
}
