//go:build !amd64 || purego

package rolling

func (s *Scanner) find(data []byte) int {
	return s.findPortable(data)
}
