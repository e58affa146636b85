// Package boot holds the tests that run on the host and boot guests of their own: other kernel
// parameters, reboots, power cuts. They are built with the tag "boot"; see docs/testing.md.
package boot
