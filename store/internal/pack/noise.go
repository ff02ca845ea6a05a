package pack

// trustedBlocks is how many blocks that look random are stored raw after one that did not compress,
// before the next is tried. Looks cannot show that random bytes repeat, so this bounds what is lost.
const trustedBlocks = 7

// looksRandom reports whether samples from all over data have nearly as many different bytes as
// chance gives, which is 101 ± 4 in 128.
func looksRandom(data []byte) bool {
	const sample, stride, enough = 128, 8 << 10, 80
	for ; len(data) >= sample; data = data[min(stride, len(data)):] {
		var seen [256]uint8
		different := 0
		for _, b := range data[:sample] {
			different += int(1 - seen[b])
			seen[b] = 1
		}
		if different < enough {
			return false
		}
	}
	return true
}
