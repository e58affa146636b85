package vm

import (
	"os"
	"path/filepath"
	"testing"
)

func TestALaterBuildLeavesAnEarlierRunItsProgram(t *testing.T) {
	program, store := filepath.Join(t.TempDir(), "program"), t.TempDir()
	copies := map[string]string{}
	for _, text := range []string{"first", "second"} {
		err := os.WriteFile(program, []byte(text), 0o755)
		if err == nil {
			copies[text], err = snapshot(program, store)
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	for text, path := range copies {
		if got, err := os.ReadFile(path); string(got) != text {
			t.Errorf("the %s run's program is now %q (%v)", text, got, err)
		}
	}
}
