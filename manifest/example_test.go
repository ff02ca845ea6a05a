package manifest_test

import (
	"context"
	"fmt"
	"log"

	"peel/manifest"
	"peel/store"
	"peel/store/backend/backendtest"
)

// This makes a snapshot of one sparse file, and reads it back.
func Example() {
	check := func(err error) {
		if err != nil {
			log.Fatal(err)
		}
	}
	ctx := context.Background()
	s, err := store.Init(ctx, backendtest.NewDisk().Backend(), store.InitOptions{NoEncryption: true}, store.Options{})
	check(err)
	w, err := s.NewWriter(ctx, store.WriterOptions{})
	check(err)
	defer w.Close()

	// A manifest is written from the bottom up: content, extents, directories, and the snapshot.
	ids := make([]store.ID, 1)
	check(w.Put(store.Content, ids, [][]byte{[]byte("hello")}))
	file, extents := manifest.Entry{Name: "disk.img", Type: manifest.File, Mode: 0o644}, manifest.NewExtentWriter(w)
	check(extents.Add(manifest.Extent{Kind: manifest.Hole, Size: 4096}))
	check(extents.Add(manifest.Extent{Kind: manifest.Chunk, ID: ids[0], Size: 5}))
	check(extents.Finish(&file))
	snapshot, dir := manifest.Snapshot{Name: "images", Root: manifest.Entry{Type: manifest.Dir}}, manifest.NewDirWriter(w)
	check(dir.Add(&file))
	check(dir.Finish(&snapshot.Root))
	record, err := snapshot.MarshalBinary()
	check(err)
	_, err = w.Commit(record)
	check(err)

	snapshots, _, err := manifest.Snapshots(ctx, s)
	check(err)
	found, err := manifest.Lookup(ctx, s, &snapshots[0].Root, "disk.img")
	check(err)
	fmt.Println(found.Size, "bytes,", found.HoleBytes, "in holes")
	for x, err := range manifest.Extents(ctx, s, found, 4096) {
		check(err)
		chunk, err := s.Get(ctx, store.Content, x.ID)
		check(err)
		data, err := x.In(chunk)
		check(err)
		fmt.Printf("%q at %d\n", data, x.At)
	}
	// Output:
	// 4101 bytes, 4096 in holes
	// "hello" at 4096
}
