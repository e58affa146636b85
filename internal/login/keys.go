package login

import (
	"bytes"
	"io"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"golang.org/x/crypto/ssh"
)

// maxKeysFile bounds how much of a user's authorized_keys root reads.
const maxKeysFile = 1 << 20

// labelOfKey returns the label that the user has tied to the ssh key they logged
// in with, or "". sshd cannot ask a question after a key, and applies the key's
// environment only once the label is fixed, so the option is read here.
func labelOfKey(home, authInfo string) string {
	used := map[string]bool{}
	for line := range strings.Lines(authInfo) {
		if text, ok := strings.CutPrefix(line, "publickey "); ok {
			if key, _, _, _, err := ssh.ParseAuthorizedKey([]byte(text)); err == nil {
				used[string(key.Marshal())] = true
			}
		}
	}
	if len(used) == 0 {
		return ""
	}
	for line := range bytes.Lines(readKeys(filepath.Join(home, ".ssh", "authorized_keys"))) {
		key, _, options, _, err := ssh.ParseAuthorizedKey(line)
		if err != nil || !used[string(key.Marshal())] {
			continue
		}
		for _, option := range options {
			if label, ok := strings.CutPrefix(option, `environment="`+labelVariable+"="); ok {
				return strings.TrimSuffix(label, `"`)
			}
		}
	}
	return ""
}

// readKeys returns nothing for what is not a regular file: the name is the
// user's to point at a FIFO or a device.
func readKeys(path string) []byte {
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
		return nil
	}
	file, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK|syscall.O_NOCTTY, 0)
	if err != nil {
		return nil
	}
	defer file.Close()
	keys, _ := io.ReadAll(io.LimitReader(file, maxKeysFile)) // What was read is still worth searching.
	return keys
}
