package vm

import (
	_ "embed" // for the init script
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

const (
	initramfsName = "initramfs.cpio"
	kernelLogName = "kernel.log"
)

//go:embed init.sh
var initScript []byte

// payload returns every file to put in the guest, building the programs among them.
func (c Config) payload() (map[string]string, error) {
	files := map[string]string{}
	var err error
	if !c.NoAgent {
		if files[AgentPath], err = BuildAgent(c.Kernel.Arch()); err != nil {
			return nil, err
		}
	}
	if c.Tests {
		if files[TestsPath], err = BuildTests(c.Kernel.Arch()); err != nil {
			return nil, err
		}
	}
	maps.Copy(files, c.Files)
	return files, nil
}

// writeInitramfs joins the cached archives and one of this boot's own files into dir.
func (c Config) writeInitramfs(dir string, archives ...string) error {
	files, err := c.payload()
	if err != nil {
		return err
	}
	stage := filepath.Join(dir, "stage")
	files["/job"] = filepath.Join(dir, "job")
	if err := os.WriteFile(files["/job"], []byte(c.Script+"\n"), 0o644); err != nil {
		return err
	}
	for guestPath, hostPath := range files {
		if rest, ok := strings.CutPrefix(guestPath, "/usr/local/"); ok {
			guestPath = "/local/" + rest
		}
		if err := link(hostPath, filepath.Join(stage, "payload", guestPath)); err != nil {
			return fmt.Errorf("add %s to the guest: %w", guestPath, err)
		}
	}
	if err := os.WriteFile(filepath.Join(stage, "init"), initScript, 0o755); err != nil {
		return err
	}
	const pack = `find . -type d -exec chmod 755 {} + &&
		{ cat "$@" && find -L . -mindepth 1 | cpio --quiet -o -L -H newc -R 0:0; } >../` + initramfsName
	cmd := exec.Command("sh", append([]string{"-c", pack, "sh"}, archives...)...)
	cmd.Dir = stage
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("pack the initramfs: %w: %s", err, out)
	}
	return nil
}

func link(target, name string) error {
	target, err := filepath.Abs(target)
	if err != nil {
		return err
	}
	if _, err := os.Stat(target); err != nil {
		return err
	}
	if err := os.MkdirAll(filepath.Dir(name), 0o755); err != nil {
		return err
	}
	return os.Symlink(target, name)
}
