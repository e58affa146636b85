//go:build guest

package guest

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"testing"

	"golang.org/x/sys/unix"

	"macagent/internal/api"
	"macagent/internal/control"
	"macagent/internal/labels"
)

// tryEveryKind prints y or n for reading, writing and executing or searching each of the entries
// 0, 1, 2... of a directory. Writing a directory is making the subdirectory that it is told to.
var tryEveryKind = action("try-every-kind", func(c *Call) error {
	for i, kind := range c.Args[1] {
		path := filepath.Join(c.Args[0], strconv.Itoa(i))
		fd, readErr := unix.Open(path, unix.O_RDONLY, 0)
		if readErr == nil {
			unix.Close(fd)
		}
		var writeErr, execErr error
		if kind == 'd' {
			writeErr, execErr = unix.Mkdir(filepath.Join(path, c.Args[2]), 0o777), unix.Chdir(path)
		} else {
			writeErr, execErr = unix.Truncate(path, 1), unix.Exec(path, []string{path}, nil)
		}
		for _, err := range []error{readErr, writeErr, execErr} {
			switch {
			case err == nil, errors.Is(err, unix.ENOEXEC):
				fmt.Fprint(c, "y")
			case errors.Is(err, unix.EACCES):
				fmt.Fprint(c, "n")
			default:
				return fmt.Errorf("%s: %w", path, err)
			}
		}
	}
	return nil
})

// sampleKinds draws files and directories with every set of flags that fits them.
func sampleKinds(r *rand.Rand) (objects []labels.Object) {
	for range sized(3, 12) {
		for flags := range labels.AllFlags + 1 {
			for _, isDir := range []bool{false, true} {
				if flags.For(isDir) == flags {
					label := labels.Label{Classification: oneOf(r, worldClasses...), Integrity: oneOf[labels.Integrity](r, 0, 3, 4), Flags: flags}
					objects = append(objects, labels.Object{Label: label, IsDir: isDir})
				}
			}
		}
	}
	return objects
}

func TestKernelModelAndExplainAgreeOnDirectoriesFlagsAndPrivileges(t *testing.T) {
	host := enforcingHost(t)
	r := rand.New(rand.NewPCG(sampleSeed, 0))
	objects, dir, kinds := sampleKinds(r), host.Dir(""), ""
	root, err := unix.Open(dir, unix.O_PATH|unix.O_CLOEXEC, 0)
	must(t, err)
	defer unix.Close(root)
	for i, object := range objects {
		path := filepath.Join(dir, strconv.Itoa(i))
		if object.IsDir {
			kinds += "d"
			must(t, os.Mkdir(path, 0o777))
		} else {
			kinds += "f"
			host.WriteFile(path, contents)
		}
		host.LabelAlone(object.String(), path)
	}

	others := labels.AllPrivileges &^ labels.ReadSearch
	privileges, made := []labels.Privileges{0, labels.ReadSearch, others, labels.AllPrivileges, 0}, map[string]labels.Label{}
	for n := range sized(8, 40) {
		subject := labels.Subject{Privileges: privileges[n%len(privileges)]}
		subject.Classification, subject.Integrity = worldClasses[n%len(worldClasses)], oneOf[labels.Integrity](r, 0, 3, 4, labels.DefaultHigh)
		worker := host.As(subject.Label.String()).Priv(subject.Privileges.List()...).Start()
		kernel := worker.Do(tryEveryKind, dir, kinds, n).Allowed().Output
		worker.Stop()
		var questions []api.Question
		for i := range objects {
			for _, access := range everyAccess {
				questions = append(questions, api.Question{
					Subject: api.SubjectText{Label: control.Name(subject.String()), Privileges: subject.Privileges},
					Access:  access, Path: control.Name("/" + strconv.Itoa(i)),
				})
			}
		}
		for q, answer := range explainAll(t, root, questions) {
			object, access := objects[q/len(everyAccess)], questions[q].Access
			model := labels.DecideObject(subject, object, access)
			if allowed := kernel[q] == 'y'; allowed != (model == labels.Allowed) || answer.Rule != model {
				t.Fatalf("%v with %v to %v %v (directory: %v): the model says %v, explain %v, the kernel allowed=%v",
					subject.Label, subject.Privileges, access, object.Label, object.IsDir, model, answer.Rule, allowed)
			}
			if object.IsDir && access == labels.Write && model == labels.Allowed {
				made[fmt.Sprint(dir, questions[q].Path, "/", n)] = labels.Created(subject.Classification, object.Label, true)
			}
		}
	}

	found := host.TreeLabels(dir)
	for path, want := range made {
		if found[path] != want {
			t.Errorf("%s was made with the label %v, and the model says %v", path, found[path], want)
		}
	}
	if len(made) < 20 {
		t.Errorf("the sample made only %d directories", len(made))
	}
}
