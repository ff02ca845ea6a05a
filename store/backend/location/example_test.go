package location_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"strings"

	"peel/store/backend/location"
)

func ExampleOpen() {
	dir, err := os.MkdirTemp("", "repo")
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = os.RemoveAll(dir) }()

	ctx := context.Background()
	b, err := location.Open(ctx, dir, location.Options{LimitUpload: 10 << 20})
	if err != nil {
		fmt.Println(err)
		return
	}
	fmt.Println(b.Create(ctx, "notes/first", strings.NewReader("hello")))
	blobs, err := b.List(ctx, "notes")
	fmt.Println(blobs[0].Name, blobs[0].Size, err, b.Close())
	// Output:
	// <nil>
	// notes/first 5 <nil> <nil>
}
