// Package guest holds the tests that run inside a throwaway QEMU guest, against a real agent
// and kernel. They are built with the tag "guest"; see docs/testing.md.
package guest
