package mwhc_test

import (
	"fmt"
	"log"
	"maps"

	"peel/store/mwhc"
)

func Example() {
	ports := map[mwhc.Key]uint64{{'s', 's', 'h'}: 22, {'d', 'n', 's'}: 53, {'n', 't', 'p'}: 123}
	built, err := mwhc.Build(len(ports), maps.All(ports), mwhc.Options{Bits: 16})
	if err != nil {
		log.Fatal(err)
	}
	data, err := built.MarshalBinary()
	if err != nil {
		log.Fatal(err)
	}

	f, err := mwhc.Parse(data)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(f.Get(mwhc.Key{'d', 'n', 's'}))
	// Output: 53
}
