//go:build purego

package digest

const hasSHA = false
