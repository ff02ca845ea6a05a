package store_test

import (
	"context"
	"fmt"
	"log"

	"peel/store"
	"peel/store/backend/backendtest"
)

func Example() {
	ctx := context.Background()
	storage := backendtest.NewDisk().Backend() // package location opens real ones
	opts := store.Options{Password: func() (string, error) { return "correct horse", nil }}
	s, err := store.Init(ctx, storage, store.InitOptions{Parity: store.DefaultParity}, opts)
	if err != nil {
		log.Fatal(err)
	}

	w, err := s.NewWriter(ctx, store.WriterOptions{})
	if err != nil {
		log.Fatal(err)
	}
	ids := make([]store.ID, 2)
	if err := w.Put(store.Content, ids, [][]byte{[]byte("hello"), []byte("hello")}); err != nil {
		log.Fatal(err)
	}
	// A snapshot's record is any bytes from which the caller can find its chunks again.
	if _, err := w.Commit(ids[0][:]); err != nil {
		log.Fatal(err)
	}
	fmt.Println(w.Written().ContentBytes, "new bytes")
	w.Close()

	snapshots, err := s.Snapshots(ctx)
	if err != nil {
		log.Fatal(err)
	}
	data, err := s.Get(ctx, store.Content, store.ID(snapshots[0].Data))
	fmt.Println(string(data), err)
	// Output:
	// 5 new bytes
	// hello <nil>
}
