//go:build !amd64 || purego

package digest

var kernels []kernel
