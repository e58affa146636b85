//go:build guest

package guest

import (
	_ "embed"
	"fmt"
	"os"
	"testing"

	"macagent/internal/api"
	"macagent/internal/control"
)

//go:embed testdata/pending.c
var pendingSource string

// loginProgram returns a function that runs pending.c as the system subject, asking for a label.
func loginProgram(t *testing.T, host *Host) func(label string, args ...string) *Outcome {
	t.Helper()
	program := host.Path("pending")
	host.Command("cc", "-o", program, host.WriteFile(program+".c", pendingSource)).Succeeds()
	return func(label string, args ...string) *Outcome {
		t.Helper()
		word, err := control.Ask[uint32](t.Context(), control.Request{Op: api.OpLaunch, Args: api.SubjectText{Label: control.Name(label)}})
		must(t, err)
		return host.Command(append([]string{program, fmt.Sprint(word)}, args...)...)
	}
}

func TestALoginProgramWritesOnlyWhatItsSessionMay(t *testing.T) {
	host := enforcingHost(t)
	login := loginProgram(t, host)
	low, high, secret := host.File(""), host.File(""), host.File("2")
	must(t, os.Chmod(low, 0o666))
	must(t, os.Chmod(high, 0o666))
	host.SetLabel("0:High", high)

	login("0", "write", "1000", low).Succeeds()
	login("0", "write", "1000", high).Denied("integrity")
	login("0:High", "write", "1000", high).Succeeds()
	login("2", "write", "1000", low).Denied("level")
	login("2", "write", "1000", secret).Denied("level")
	// As root it still has its own work to do.
	login("2", "write", "0", high).Succeeds()
}

func TestOnlyAChildOfTheLoginHearsOfTheSessionsEnd(t *testing.T) {
	login := loginProgram(t, enforcingHost(t))
	login("2", "outlive", "after").Prints("told\n")
	login("2", "outlive", "before").Prints("not told\n")
}
