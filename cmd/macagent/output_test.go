package main

import (
	"bufio"
	"encoding/json"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

func printed(t *testing.T, write func(printer)) string {
	t.Helper()
	var out strings.Builder
	p := printer{bufio.NewWriter(&out)}
	if write(p); p.out.Flush() != nil {
		t.Fatal("cannot flush")
	}
	return out.String()
}

func TestColumnsLineUpInAnyScript(t *testing.T) {
	t.Setenv("LC_ALL", "ja_JP.UTF-8")
	got := printed(t, func(p printer) {
		p.table("rl", [][]string{{"1", "Секретно", "a"}, {"200", "Low", "b"}, {"30", "機密", "c"}, {"4", "е\u0308", "d"}})
	})
	if want := "  1  Секретно  a\n200  Low       b\n 30  機密      c\n  4  е\u0308         d\n"; got != want {
		t.Errorf("got\n%swant\n%s", got, want)
	}
}

func TestJSONIsSafeAndKeepsEveryByte(t *testing.T) {
	const name = "я\x1b\u009b\x7f\n\xff"
	line := printed(t, func(p printer) { p.json(newPathJSON(name)) })
	var back pathJSON
	if err := json.Unmarshal([]byte(line), &back); err != nil || string(back.Bytes) != name || printable(line) != line {
		t.Errorf("got %q, %v", line, err)
	}
}

func TestMessagesCannotDriveTheTerminal(t *testing.T) {
	if got, want := printable("я\x1b[2J\r\xff\u202e\n"), `я\x1b[2J\r\xff\u202e`+"\n"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestModeString(t *testing.T) {
	for mode, want := range map[uint16]string{
		unix.S_IFREG | 0o644: "-rw-r--r--", unix.S_IFDIR | 0o1777: "drwxrwxrwt", unix.S_IFREG | 0o6740: "-rwsr-S---", unix.S_IFLNK | 0o777: "lrwxrwxrwx",
	} {
		if got := modeString(mode); got != want {
			t.Errorf("%o: got %s, want %s", mode, got, want)
		}
	}
}

func TestFailedBackupLeavesTheOldOne(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "backup")
	save := func(text string, outcome error) error {
		return replaceFile(path, func(w io.Writer) error {
			_, err := io.WriteString(w, text)
			return errors.Join(err, outcome)
		})
	}
	if err := save("whole", nil); err != nil {
		t.Fatal(err)
	}
	if err := save("half", io.ErrUnexpectedEOF); !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("got %v", err)
	}
	kept, _ := os.ReadFile(path)
	if entries, _ := os.ReadDir(dir); string(kept) != "whole" || len(entries) != 1 {
		t.Errorf("left %q among %v", kept, entries)
	}
}
