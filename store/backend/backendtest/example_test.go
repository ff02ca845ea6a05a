package backendtest_test

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"peel/store/backend/backendtest"
)

// Cut the power at each step in turn, until the work gets through.
func ExampleDisk() {
	ctx := context.Background()
	for step := 0; ; step++ {
		disk := backendtest.NewDisk()
		disk.PowerCutAt(step, 0)
		err := disk.Backend().Put(ctx, "note", strings.NewReader("hello"))
		disk.PowerCut()
		blobs, _ := disk.Backend().List(ctx, "")
		fmt.Println("acknowledged:", err == nil, "blobs:", len(blobs))
		if err == nil {
			break
		}
	}
	// Output:
	// acknowledged: false blobs: 0
	// acknowledged: false blobs: 0
	// acknowledged: false blobs: 0
	// acknowledged: false blobs: 0
	// acknowledged: false blobs: 0
	// acknowledged: true blobs: 1
}

func ExampleHook() {
	ctx := context.Background()
	b := backendtest.Hook(backendtest.NewDisk().Backend(), func(op backendtest.Op) error {
		if op.Method == backendtest.Put && op.After {
			return errors.New("the reply was lost")
		}
		return nil
	})
	fmt.Println(b.Put(ctx, "note", strings.NewReader("hello")))
	blobs, _ := b.List(ctx, "")
	fmt.Println(blobs[0].Name)
	// Output:
	// the reply was lost
	// note
}
