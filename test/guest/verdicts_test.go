//go:build guest

package guest

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strconv"
	"testing"

	"golang.org/x/sys/unix"

	"macagent/internal/api"
	"macagent/internal/control"
	"macagent/internal/labels"
)

// Each width of integrity gets 5,000 distinct pairs. A subject costs more than an object.
const (
	sampleSeed     = 2
	sampleSubjects = 25
	sampleObjects  = 200
)

var everyAccess = []labels.Access{labels.Read, labels.Write, labels.Exec}

func TestKernelModelAndExplainAgreeWithSixIntegrityBits(t *testing.T) {
	compareVerdicts(t, enforcingHost(t), labels.DefaultHigh)
}

func TestKernelModelAndExplainAgreeWithEightIntegrityBits(t *testing.T) {
	host := anyHost(t)
	// Only a first load gives the running processes the new High.
	host.Wipe()
	t.Cleanup(host.Wipe)
	host.Configure("max_integrity: 255")
	host.Macagent("id", "-n").Says("0:255:0x0\n")
	host.As("0:63").Priv("chmac").Macagent("label", "set", "0:1", host.File("")).Exits(1).Says("255")

	compareVerdicts(t, host, labels.WideHigh)
}

// sampleLabels draws distinct labels. Independent draws would nearly always be incomparable, so
// each object is some subject's label with a few fields changed, often by one step or one bit.
func sampleLabels(high labels.Integrity) (subjects, objects []labels.Label) {
	r := rand.New(rand.NewPCG(sampleSeed, uint64(high)))
	level := func() uint8 { return []uint8{0, 1, 2, 127, 128, 254, 255, uint8(r.Uint32())}[r.IntN(8)] }
	categories := func() labels.Categories {
		return labels.Categories([]uint64{0, 1, 2, 3, 1 << 32, 1 << 63, 1<<63 | 1, ^uint64(0), r.Uint64()}[r.IntN(9)])
	}
	integrity := func() labels.Integrity {
		return labels.Integrity([]uint32{0, 3, 4, 255, 1 << r.IntN(8), r.Uint32()}[r.IntN(6)]) & high
	}
	add := func(list []labels.Label, label labels.Label) []labels.Label {
		if slices.Contains(list, label) {
			return list
		}
		return append(list, label)
	}

	subjects = []labels.Label{
		{},
		{Classification: labels.Classification{Level: 255, Categories: labels.AllCategories}, Integrity: high},
		{Classification: labels.Classification{Level: 255, Categories: labels.AllCategories >> 1}, Integrity: high >> 1},
		{Classification: labels.Classification{Level: 254, Categories: 1 << 63}, Integrity: 4},
	}
	for len(subjects) < sampleSubjects {
		subjects = add(subjects, labels.Label{
			Classification: labels.Classification{Level: level(), Categories: categories()}, Integrity: integrity(),
		})
	}
	objects = slices.Clone(subjects)
	for len(objects) < sampleObjects {
		o := subjects[r.IntN(len(subjects))]
		o.Level = []uint8{o.Level, o.Level, o.Level, o.Level - 1, level()}[r.IntN(5)]
		o.Categories = []labels.Categories{
			o.Categories, o.Categories, o.Categories, o.Categories ^ 1<<r.IntN(64), categories(),
		}[r.IntN(5)]
		o.Integrity = integrity()
		o.Flags = []labels.Flags{labels.SSI, labels.SSI, labels.EHole, 19: 0}[r.IntN(20)]
		objects = add(objects, o)
	}
	return subjects, objects
}

// tryEveryAccess prints y or n for reading, writing and executing the files 0, 1, 2... of a
// directory. They hold no program, so an execve that was allowed returns ENOEXEC.
var tryEveryAccess = action("try-every-access", func(c *Call) error {
	open := func(path string, flags int) error {
		fd, err := unix.Open(path, flags, 0)
		if err == nil {
			unix.Close(fd)
		}
		return err
	}
	for i := range c.Int(1) {
		path := filepath.Join(c.Args[0], strconv.Itoa(i))
		execErr := unix.Exec(path, []string{path}, nil)
		if errors.Is(execErr, unix.ENOEXEC) {
			execErr = nil
		}
		for _, err := range []error{open(path, unix.O_RDONLY), open(path, unix.O_WRONLY), execErr} {
			switch {
			case err == nil:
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

// compareVerdicts labels and explains through the requests that the commands send, because a
// process for each would take an hour under emulation.
func compareVerdicts(t *testing.T, host *Host, high labels.Integrity) {
	subjects, objects := sampleLabels(high)
	dir := host.Dir("")
	root, err := unix.Open(dir, unix.O_PATH|unix.O_CLOEXEC, 0)
	must(t, err)
	defer unix.Close(root)
	name := func(i int) control.Name { return control.Name("/" + strconv.Itoa(i)) }
	for i, object := range objects {
		host.WriteFile(dir+string(name(i)), contents)
		_, err := control.Ask[api.Progress](t.Context(), control.Request{
			Op: api.OpLabelSet, Files: []int{root}, Input: control.Input([]control.Name{}),
			Args: api.SetLabel{Label: control.Name(object.String()), First: name(i)},
		})
		must(t, err)
	}

	// Explaining costs far more than a system call, so a quick run takes a twentieth of the pairs.
	stride := sized(20, 1)

	var events *EventLog
	seen := map[string]int{}
	for n, subject := range subjects {
		// Decoding every denial would double the test's time; a quick run reads the last subjects'.
		if n == sized(len(subjects)-3, 0) {
			events = host.Events()
		}
		worker := host.As(subject.String()).Start()
		// Paused, the agent takes the denials in one batch instead of waking for each.
		resume := host.PauseAgent()
		kernel := worker.Do(tryEveryAccess, dir, len(objects)).Allowed().Output
		resume()
		worker.Stop()
		var questions []api.Question
		var asked []labels.Label
		for i, object := range objects {
			for j, access := range everyAccess {
				model := labels.Decide(labels.Subject{Label: subject}, object, access)
				seen[fmt.Sprint(access, " ", model)]++
				if allowed := kernel[i*len(everyAccess)+j] == 'y'; allowed != (model == labels.Allowed) {
					t.Fatalf("%v to %v %v: the model says %v, the kernel allowed=%v", subject, access, object, model, allowed)
				}
				if (n+i)%stride == 0 {
					questions = append(questions, api.Question{
						Subject: api.SubjectText{Label: control.Name(subject.String())}, Access: access, Path: name(i),
					})
					asked = append(asked, object)
				}
			}
		}
		for i, answer := range explainAll(t, root, questions) {
			access := questions[i].Access
			model := labels.Decide(labels.Subject{Label: subject}, asked[i], access)
			if answer.Rule != model || answer.Object.Numeric != asked[i] {
				t.Fatalf("%v to %v %v: the model says %v, explain %+v", subject, access, asked[i], model, answer)
			}
			seen["explained"]++
		}
	}

	t.Logf("%d pairs: %v", len(subjects)*len(objects), seen)
	for _, access := range everyAccess {
		for rule := labels.Allowed; rule <= labels.RuleIntegrity; rule++ {
			if key := fmt.Sprint(access, " ", rule); seen[key] < 20 {
				t.Errorf("the sample has only %d cases of %q", seen[key], key)
			}
		}
	}
	checkReportedRules(t, events.All(), dir)
}

func explainAll(t *testing.T, root int, questions []api.Question) (answers []api.Explanation) {
	for batch := range slices.Chunk(questions, 200) {
		first := batch[0]
		first.More = batch[1:]
		must(t, control.Stream(t.Context(), control.Request{Op: api.OpExplain, Files: []int{root}, Args: first},
			func(answer api.Explanation) error {
				answers = append(answers, answer)
				return nil
			}))
	}
	if len(answers) != len(questions) {
		t.Fatalf("%d answers to %d questions", len(answers), len(questions))
	}
	return answers
}

// checkReportedRules compares the rule in each denial under dir with the model's. The flood
// is over one process's share of the ring buffer, so not every denial need be there.
func checkReportedRules(t *testing.T, events []Event, dir string) {
	checked := 0
	for _, e := range events {
		if !e.IsDenial() || filepath.Dir(e.File.Path) != dir {
			continue
		}
		var subject, object labels.Label
		access, err := labels.ParseAccess(e.Macagent.Access)
		must(t, errors.Join(err,
			subject.UnmarshalText([]byte(e.Macagent.Subject)), object.UnmarshalText([]byte(e.Macagent.Object))))
		if want := labels.Decide(labels.Subject{Label: subject}, object, access); want.String() != e.Macagent.Rule {
			t.Fatalf("the model says %v of %s", want, e.Line)
		}
		checked++
	}
	if checked < sampleSubjects {
		t.Errorf("only %d denials were logged", checked)
	}
	t.Logf("%d logged rules checked", checked)
}
