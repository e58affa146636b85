package sshd

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"golang.org/x/crypto/ssh"

	"macagent/internal/accounts"
	"macagent/internal/resolve"
)

// maxKeysFile bounds how much of one source of keys is read.
const maxKeysFile = 16 << 20

// readFiles passes on each file that a configured path stands for. Like sshd it
// reads as the user, who may be the only one that an NFS server lets in.
func (s *search) readFiles(ctx context.Context, pattern string, each func([]byte, verdict)) error {
	user := s.login.User
	if pattern = s.tokens().Replace(pattern); !filepath.IsAbs(pattern) {
		pattern = user.Home + "/" + pattern
	}
	gids, err := accounts.GroupsOf(ctx, user)
	if err != nil {
		return err
	}
	reader := resolve.User{UID: user.UID, GID: user.GID}
	for _, gid := range gids {
		reader.Groups = append(reader.Groups, int(gid))
	}
	return reader.Do(func() error {
		paths, _ := filepath.Glob(pattern) // a bad pattern matches nothing
		if len(paths) == 0 {
			paths = []string{pattern}
		}
		for _, path := range paths {
			source := admitted
			if s.config.value("strictmodes") != "no" {
				source = strictModes(path, user)
			}
			each(readRegular(path), source)
		}
		return nil
	})
}

// readRegular returns nothing for what is not a regular file: the name is the
// user's to point at a FIFO or a device.
func readRegular(path string) []byte {
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
		return nil
	}
	file, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK|syscall.O_NOCTTY, 0)
	if err != nil {
		return nil
	}
	defer file.Close()
	text, _ := io.ReadAll(io.LimitReader(file, maxKeysFile)) // What was read is still worth searching.
	return text
}

// strictModes follows sshd's safe_path(). Debian's allows a group to write if
// the user is its only member, and others' do not.
func strictModes(path string, user accounts.User) verdict {
	home, _ := filepath.EvalSymlinks(user.Home) // without one, the check goes up to the root
	path, err := filepath.EvalSymlinks(path)
	for v := admitted; err == nil; path = filepath.Dir(path) {
		var stat syscall.Stat_t
		if syscall.Stat(path, &stat) != nil || stat.Uid != 0 && stat.Uid != user.UID || stat.Mode&0o002 != 0 {
			break
		}
		if stat.Mode&0o020 != 0 {
			v = doubtful
		}
		if path == home || path == "/" {
			return v
		}
	}
	return refused
}

func listsKey(path string, wanted ssh.PublicKey) bool {
	for line := range bytes.Lines(readRegular(path)) {
		if key, _, _, _, err := ssh.ParseAuthorizedKey(line); err == nil && bytes.Equal(key.Marshal(), wanted.Marshal()) {
			return true
		}
	}
	return false
}

// output runs the command under a keyword, if there is one, as sshd has just done.
func (s *search) output(ctx context.Context, keyword string) ([]byte, error) {
	argv := splitWords(s.config.value(keyword))
	if len(argv) == 0 {
		return nil, nil
	}
	if len(argv) == 1 && keyword == "authorizedkeyscommand" {
		argv = append(argv, "%u")
	}
	tokens := s.tokens()
	for i := 1; i < len(argv); i++ {
		argv[i] = tokens.Replace(argv[i])
	}
	user, err := accounts.Find(ctx, tokens.Replace(s.config.value(keyword+"user")))
	if err != nil {
		return nil, fmt.Errorf("the user of sshd's %s: %w", keyword, err)
	}
	gids, err := accounts.GroupsOf(ctx, user)
	if err != nil {
		return nil, err
	}
	// sshd runs no program that another user could have replaced.
	if !filepath.IsAbs(argv[0]) || strictModes(argv[0], accounts.User{Home: "/"}) != admitted {
		return nil, nil
	}
	cmd := exec.CommandContext(ctx, argv[0], argv[1:]...)
	cmd.Env = []string{"PATH=/usr/local/bin:/usr/bin:/bin", "USER=" + user.Name, "LOGNAME=" + user.Name, "HOME=" + user.Home}
	cmd.Dir, cmd.WaitDelay = "/", time.Second
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: user.UID, Gid: user.GID, Groups: gids}}
	var text cappedBuffer
	cmd.Stdout = &text
	if err := cmd.Run(); err != nil {
		return nil, fmt.Errorf("sshd's %s: %w", keyword, err)
	}
	return text, nil
}

// cappedBuffer drops what is past the limit.
type cappedBuffer []byte

func (b *cappedBuffer) Write(data []byte) (int, error) {
	*b = append(*b, data[:min(len(data), maxKeysFile-len(*b))]...)
	return len(data), nil
}

// splitWords follows sshd's argv_split(), whose quoting is not quite a shell's.
func splitWords(text string) (words []string) {
	var word []byte
	var quote byte
	started := false
	for i := 0; i < len(text); i++ {
		switch c := text[i]; {
		case c == '\\' && i+1 < len(text) && (strings.IndexByte(`'"\`, text[i+1]) >= 0 || quote == 0 && text[i+1] == ' '):
			i++
			word = append(word, text[i])
		case quote == 0 && (c == ' ' || c == '\t'):
			if started {
				words = append(words, string(word))
			}
			word, started = nil, false
			continue
		case quote == 0 && (c == '"' || c == '\''):
			quote = c
		case c == quote:
			quote = 0
		default:
			word = append(word, c)
		}
		started = true
	}
	if started {
		words = append(words, string(word))
	}
	return words
}
