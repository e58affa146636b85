// Package inside holds the checks that run in the full Debian guest. Each top-level test is one
// boot, and builds on the disk that the one before it left.
package inside
