package vm

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
)

// Where a guest finds the programs built for it.
const (
	AgentPath = "/usr/local/bin/macagent"
	TestsPath = "/usr/local/bin/guest.test"
)

// Root returns the top of the source tree that contains the working directory.
func Root() (string, error) {
	dir, err := os.Getwd()
	if err != nil {
		return "", err
	}
	for ; dir != "/"; dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir, nil
		}
	}
	return "", errors.New("not inside the macagent source tree")
}

// Full reports whether slow tests were asked for, as `make test-full` does.
func Full() bool { return os.Getenv("MACAGENT_SLOW") == "1" }

// Tags returns the build tag given, with "slow" added in a full run.
func Tags(tag string) string {
	if Full() {
		return tag + ",slow"
	}
	return tag
}

// BuildAgent cross-builds macagent and returns its path on the host.
func BuildAgent(arch string) (string, error) {
	return Build(arch, "macagent", "build", "./cmd/macagent")
}

// BuildTests cross-builds the tests of test/guest and returns their path on the host.
func BuildTests(arch string) (string, error) {
	return Build(arch, "guest.test", "test", "-c", "-vet=off", "-tags", Tags("guest"), "./test/guest")
}

var builds sync.Map

// Build runs `go VERB ARGS...` at the top of the tree to make a static program, once in the life
// of this process. It returns the path of a copy that no later build changes.
func Build(arch, name, verb string, args ...string) (string, error) {
	once, _ := builds.LoadOrStore(arch+"/"+name, sync.OnceValues(func() (string, error) {
		root, err := Root()
		if err != nil {
			return "", err
		}
		// Runs share this file, because go does not link again what is up to date.
		output := filepath.Join(root, "build", arch, name)
		held, err := lock(output + ".lock")
		if err != nil {
			return "", err
		}
		defer held.Close()
		cmd := exec.Command("go", append([]string{verb, "-ldflags=-s -w", "-o", output}, args...)...)
		cmd.Dir = root
		cmd.Env = append(os.Environ(), "CGO_ENABLED=0", "GOOS=linux", "GOARCH="+arch)
		if out, err := cmd.CombinedOutput(); err != nil {
			return "", fmt.Errorf("build %s for %s: %w\n%s", name, arch, err, out)
		}
		return snapshot(output, filepath.Join(root, "build", "programs"))
	}))
	return once.(func() (string, error))()
}

// Quote makes one shell word of s.
func Quote(s string) string { return "'" + strings.ReplaceAll(s, "'", `'\''`) + "'" }
