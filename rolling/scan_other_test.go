//go:build !amd64 || purego

package rolling

func vectorKernels() []kernel { return nil }
