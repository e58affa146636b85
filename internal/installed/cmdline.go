package installed

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

// Cmdline is a kernel command line and where it came from.
type Cmdline struct {
	Text, Source string
	// advice says how to add a parameter, which takes the place of its %s.
	advice string
}

// NextCmdline finds what the boot loader will pass to the release, on the system under root. A
// kernel that is being installed has no entry yet, so then the entries' template counts.
func NextCmdline(ctx context.Context, root, release string) Cmdline {
	read := func(path string) string {
		text, _ := os.ReadFile(filepath.Join(root, path)) // what cannot be read has no say
		return string(text)
	}
	const (
		grubby = `run: grubby --update-kernel=ALL --args="%s"`
		grub   = `add the line GRUB_CMDLINE_LINUX="$GRUB_CMDLINE_LINUX %s" to /etc/default/grub.d/macagent.cfg, and run update-grub`
		file   = "add %s to the line in /etc/kernel/cmdline, and reinstall the kernel"
	)
	entryAdvice, grubAdvice := file, grub
	if _, err := os.Stat(filepath.Join(root, "usr/sbin/grubby")); err == nil {
		entryAdvice, grubAdvice = grubby, grubby
	}

	if words := firstLine(read("boot/grub/grub.cfg"), "linux", "vmlinuz-"+release); words != nil {
		return Cmdline{strings.Join(words[1:], " "), "/boot/grub/grub.cfg", grubAdvice}
	}
	for _, dir := range []string{"/boot", "/boot/efi", "/efi"} {
		entries, _ := os.ReadDir(filepath.Join(root, dir, "loader/entries"))
		for _, entry := range entries {
			path := filepath.Join(dir, "loader/entries", entry.Name())
			if strings.HasSuffix(path, "-"+release+".conf") {
				if words := firstLine(read(path), "options", ""); words != nil {
					return Cmdline{strings.Join(words, " "), path, entryAdvice}
				}
			}
		}
	}
	if text, ok := grubDefaults(ctx, root); ok {
		return Cmdline{text, "/etc/default/grub", grubAdvice}
	}
	if text := read("etc/kernel/cmdline"); text != "" {
		return Cmdline{text, "/etc/kernel/cmdline", entryAdvice}
	}
	return Cmdline{Text: read("proc/cmdline"), Source: "this boot's command line"}
}

// firstLine returns the words after the keyword, on the first line where the next has the suffix.
func firstLine(text, keyword, suffix string) []string {
	for line := range strings.Lines(text) {
		if words := strings.Fields(line); len(words) > 1 && words[0] == keyword && strings.HasSuffix(words[1], suffix) {
			return words[1:]
		}
	}
	return nil
}

// grubDefaults has the shell read GRUB's settings, as grub-mkconfig does: they are a script.
func grubDefaults(ctx context.Context, root string) (string, bool) {
	const script = `for file in "$1" "$1".d/*.cfg; do
		[ ! -r "$file" ] || { . "$file" >/dev/null; found=1; }
	done
	[ -n "$found" ] && printf %s "$GRUB_CMDLINE_LINUX $GRUB_CMDLINE_LINUX_DEFAULT"`
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	shell := exec.CommandContext(ctx, "/bin/sh", "-c", script, "sh", filepath.Join(root, "etc/default/grub"))
	shell.Env = []string{"PATH=/usr/sbin:/usr/bin:/sbin:/bin"}
	text, err := shell.Output()
	return string(text), err == nil
}

// Value returns the last value of a parameter, which is the one that the kernel takes.
func (c Cmdline) Value(name string) (value string, found bool) {
	words := strings.Fields(strings.NewReplacer(`"`, "", "'", "").Replace(c.Text))
	if end := slices.Index(words, "--"); end >= 0 {
		words = words[:end] // the rest is for init
	}
	for _, word := range words {
		if text, ok := strings.CutPrefix(word, name+"="); ok {
			value, found = text, true
		}
	}
	return value, found
}

// HowToSet tells an administrator how to give a parameter a value from the next boot on.
func (c Cmdline) HowToSet(name, value string) string {
	if old, found := c.Value(name); found {
		return fmt.Sprintf("replace %s=%s with %[1]s=%[3]s in the boot loader's settings, and update its entries", name, old, value)
	}
	if c.advice == "" {
		return fmt.Sprintf("add %s=%s to the kernel command line", name, value)
	}
	return fmt.Sprintf(c.advice, name+"="+value)
}
