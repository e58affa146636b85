package sink

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"macagent/internal/events/eventtest"
	"macagent/internal/events/format"
)

func TestLogFileRotatesByWholeLines(t *testing.T) {
	l := &logFile{path: filepath.Join(t.TempDir(), "new", "log"), maxSize: 8, keep: 2}
	defer l.Close()
	for i := range 7 {
		_, err := fmt.Fprintf(l, "%03d\n", i)
		eventtest.Must(t, err)
	}
	var got []string
	for _, path := range l.existing() {
		data, err := os.ReadFile(path)
		eventtest.Must(t, err)
		got = append(got, string(data))
	}
	if all, _ := filepath.Glob(l.path + "*"); len(all) != 3 || !slices.Equal(got, []string{"006\n", "004\n005\n", "002\n003\n"}) {
		t.Errorf("%q hold %q", all, got)
	}

	eventtest.Must(t, os.Remove(l.path))
	_, err := io.WriteString(l, "new\n")
	eventtest.Must(t, err)
	if data, _ := os.ReadFile(l.path); string(data) != "new\n" {
		t.Errorf("after the file was taken away it holds %q", data)
	}
}

func TestLogFileMendsItsLastLine(t *testing.T) {
	for before, want := range map[string]string{
		"a\n" + format.ECSStart + "2026": "a\n", `{"@t`: "", format.CEFStart + "1": "", "notes": "notes\n", "a\n": "a\n",
	} {
		l := &logFile{path: filepath.Join(t.TempDir(), "log")}
		eventtest.Must(t, os.WriteFile(l.path, []byte(before), 0o600))
		eventtest.Must(t, l.open())
		eventtest.Must(t, l.Close())
		if got, _ := os.ReadFile(l.path); string(got) != want {
			t.Errorf("%q became %q", before, got)
		}
	}
}
