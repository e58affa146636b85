// Package abi holds the constants of bpf/abi for Go code that does not touch
// the maps. To add one, name it in godefs.go.
package abi

//go:generate sh -c "CC=clang-19 go tool cgo -godefs -- -I../../bpf godefs.go | grep -v '^// cgo ' | gofmt >constants.go; rm -rf _obj _cgo_*"
