// Package lifecycle tests the whole life of a repository on remote storage, with several clients at once.
package lifecycle
