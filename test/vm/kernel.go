// Package vm boots throwaway QEMU guests on Debian's kernels. It runs on the host and loads
// nothing into the host's kernel. docs/testing.md describes what a guest contains.
package vm

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
)

// Kernel names a Debian kernel as SERIES-ARCHITECTURE, with "cloud" or "rt" between for that build.
type Kernel string

// The kernels that tests name.
const (
	Linux61AMD64  Kernel = "6.1-amd64"
	Linux612AMD64 Kernel = "6.12-amd64"
	Linux612ARM64 Kernel = "6.12-arm64"
	Linux73AMD64  Kernel = "7.3-amd64"
	// Linux61ARM64 cannot attach BPF LSM programs; the agent must refuse it.
	Linux61ARM64 Kernel = "6.1-arm64"

	Oldest = Linux61AMD64
	Newest = Linux73AMD64
)

// Supported lists the kernels of `make test`. The first gets every test.
var Supported = []Kernel{Linux612AMD64, Oldest, Newest, Linux612ARM64}

// Trial is one kernel's part in a run.
type Trial struct {
	Kernel Kernel
	// Whole is false if only the tests that depend on the kernel are run.
	Whole bool
}

// Matrix lists the kernels that this run boots. It is the table of docs/kernels.md.
func Matrix() []Trial {
	whole, bound := Supported[:1], Supported[1:]
	if Full() {
		whole = append(slices.Clone(Supported), "6.18-amd64", "7.3-arm64")
		bound = []Kernel{"6.16-amd64", "7.2-amd64", "7.3-cloud-amd64", "7.3-rt-amd64"}
	}
	var trials []Trial
	for i, kernel := range slices.Concat(whole, bound) {
		trials = append(trials, Trial{kernel, i < len(whole)})
	}
	return trials
}

// Judged lists the kernels whose images this run examines: those that it boots, and in a full run
// the series between them. The mirror has no modules for most of those.
func Judged() []Kernel {
	var kernels []Kernel
	for _, trial := range Matrix() {
		kernels = append(kernels, trial.Kernel)
	}
	if Full() {
		kernels = append(kernels, "6.17-amd64", "6.19-amd64", "7.0-amd64", "7.1-amd64")
	}
	return kernels
}

// Selected returns the kernel under test: $MACAGENT_KERNEL, or 6.12 on amd64.
func Selected() Kernel {
	if name := os.Getenv("MACAGENT_KERNEL"); name != "" {
		return Kernel(name)
	}
	return Linux612AMD64
}

// Arch returns the kernel's architecture, as both Go and Debian spell it.
func (k Kernel) Arch() string {
	return string(k[strings.LastIndex(string(k), "-")+1:])
}

// Files fills the cache if needed, and returns the directory that holds the kernel as Debian
// installs it (vmlinuz, config).
func (k Kernel) Files() (string, error) { return fetch("kernel", string(k)) }

// Fetch fills the cache if needed. It returns the directory that holds the kernel (image,
// config, modules.cpio) and the one that holds its userland (usr.img, base.cpio).
func (k Kernel) Fetch() (kernel, userland string, err error) {
	if kernel, err = k.Files(); err != nil {
		return "", "", err
	}
	userland, err = fetch("userland", k.Arch())
	return kernel, userland, err
}

func fetch(part, name string) (string, error) {
	root, err := Root()
	if err != nil {
		return "", err
	}
	cmd := exec.Command(filepath.Join(root, "scripts", "guest-image.sh"), part, name)
	cmd.Stderr = os.Stderr
	out, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("fetch guest %s %s: %w", part, name, err)
	}
	return strings.TrimSpace(string(out)), nil
}
