// Package vm boots throwaway QEMU guests on Debian's kernels. It runs on the host and loads
// nothing into the host's kernel. docs/testing.md describes what a guest contains.
package vm

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

// Kernel names a Debian kernel as SERIES-ARCHITECTURE.
type Kernel string

// The kernels a guest can boot.
const (
	Linux61AMD64  Kernel = "6.1-amd64"
	Linux612AMD64 Kernel = "6.12-amd64"
	Linux612ARM64 Kernel = "6.12-arm64"
	// Linux61ARM64 cannot attach BPF LSM programs; the agent must refuse it.
	Linux61ARM64 Kernel = "6.1-arm64"
)

// Supported lists the kernels on which macagent enforces.
var Supported = []Kernel{Linux612AMD64, Linux61AMD64, Linux612ARM64}

// Selected returns the kernel under test: $MACAGENT_KERNEL, or 6.12 on amd64.
func Selected() Kernel {
	if name := os.Getenv("MACAGENT_KERNEL"); name != "" {
		return Kernel(name)
	}
	return Linux612AMD64
}

// Arch returns the kernel's architecture, as both Go and Debian spell it.
func (k Kernel) Arch() string {
	_, arch, _ := strings.Cut(string(k), "-")
	return arch
}

// Fetch fills the cache if needed. It returns the directory that holds the kernel (image,
// config, modules.cpio) and the one that holds its userland (usr.img, base.cpio).
func (k Kernel) Fetch() (kernel, userland string, err error) {
	if kernel, err = fetch("kernel", string(k)); err != nil {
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
