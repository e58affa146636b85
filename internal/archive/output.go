package archive

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"

	"golang.org/x/sys/unix"

	"macagent/internal/astra"
	"macagent/internal/labels"
	"macagent/internal/maps"
	"macagent/internal/resolve"
)

// Output is where an archive goes. Its label is raised, or the member refused,
// before anything of a member is written.
type Output struct {
	io.Writer
	Label labels.Label

	job    *Job
	fixed  string // if its label cannot be raised, what has that label
	stored bool   // its label is in the database

	file            *os.File
	dir             int
	name, temporary string
	own             [2]resolve.ID // it and what it replaces, which are not archived
}

// Stream returns the output for a stream whose bytes reach each of the objects.
func (j *Job) Stream(w io.Writer, objects ...maps.Object) *Output {
	o := &Output{Writer: w, job: j, fixed: "standard output", Label: objects[0].Label}
	for _, object := range objects {
		if l := object.Label; object.Unsure || l.Flags&(labels.EHole|labels.CCNR) != 0 {
			o.Label = labels.Label{}
		} else {
			o.Label.Level = min(o.Label.Level, l.Level)
			o.Label.Categories &= l.Categories
			o.Label.Integrity &= l.Integrity
			o.Label.Flags &= l.Flags
		}
	}
	return o
}

// File begins an archive that is to have a name in a directory. It has none
// until Commit, where the filesystem allows, so that a kill leaves nothing.
func (j *Job) File(dir int, name string) (*Output, error) {
	directory, err := j.Inspect(dir)
	if err = cmp.Or(err, j.mayAdd(&directory)); err != nil {
		return nil, err
	}
	o := &Output{job: j, dir: dir, name: name, Label: given(directory.Own, false)}
	o.Label.Classification = j.Caller.Join(astra.Implied(directory.Own).Classification)
	if err := o.succeed(); err != nil {
		return nil, err
	}
	if directory.Kind == maps.OneLabel {
		o.fixed, o.Label = "this filesystem, with one label for all of it,", directory.Label
		if err := o.admit(labels.Label{Classification: j.Caller.Classification}); err != nil {
			return nil, fmt.Errorf("this process: %w", err)
		}
	}
	if err := j.CreateAs(o.Label, false); err != nil {
		return nil, err
	}
	fd, err := openAt(dir, ".", unix.O_TMPFILE|unix.O_WRONLY, 0o600)
	if errors.Is(err, unix.EOPNOTSUPP) {
		o.temporary = temporaryName()
		fd, err = openAt(dir, o.temporary, unix.O_CREAT|unix.O_EXCL|unix.O_WRONLY, 0o600)
	}
	if err != nil {
		return nil, err
	}
	o.file = os.NewFile(uintptr(fd), "the archive")
	o.Writer = o.file
	var stat unix.Stat_t
	if unix.Fstat(fd, &stat) == nil {
		o.own[0] = resolve.ID{Dev: stat.Dev, Ino: stat.Ino}
	}
	return o, nil
}

// succeed takes over the label of the file that has the name now, if any.
func (o *Output) succeed() error {
	old, err := resolve.At(o.dir, o.name)
	if errors.Is(err, unix.ENOENT) {
		return nil
	} else if err != nil {
		return err
	}
	defer old.Close()
	if old.Stat.Mode&unix.S_IFMT != unix.S_IFREG {
		return errors.New("it is there already, and is not a regular file")
	}
	object, err := o.job.Inspect(old.FD)
	object.Own.Flags &= labels.SSI
	o.Label, o.own[1] = labels.Stricter(o.Label, object.Own), old.ID()
	return cmp.Or(err, o.job.mayChange(&object))
}

// admit makes the output fit to hold what has the label.
func (o *Output) admit(member labels.Label) error {
	names := o.job.Names
	if o.fixed != "" {
		if rule := exposes(o.Label, member); rule != labels.Allowed {
			return refuse(rule, "it is labelled %s, and %s is only %s; write the archive to a file that can be labelled",
				names.Format(member), o.fixed, names.Format(o.Label))
		}
		return nil
	}
	want := labels.Stricter(o.Label, secrecy(member))
	// Whoever can write an archive can change the labels in it.
	if member != (labels.Label{}) && o.job.Caller.Integrity == names.High() {
		want.Integrity = names.High()
	}
	if want == o.Label {
		return nil
	}
	if err := o.job.MayRelabel(o.Label, want); err != nil {
		return fmt.Errorf("the archive would have to be %s: %w", names.Format(want), err)
	}
	return o.relabel(want)
}

func (o *Output) relabel(label labels.Label) error {
	if err := o.job.Relabel(int(o.file.Fd()), o.name, label, false); err != nil {
		return err
	}
	o.Label, o.stored = label, true
	return nil
}

// commit gives a file its name, once it and its label are on disk.
func (o *Output) commit() error {
	if o.file == nil {
		return nil
	}
	if err := o.file.Sync(); err != nil {
		return err
	}
	if o.fixed == "" && !o.stored && o.Label != (labels.Label{}) {
		if err := o.relabel(o.Label); err != nil {
			return err
		}
	}
	if o.temporary == "" {
		o.temporary = temporaryName()
		if err := unix.Linkat(unix.AT_FDCWD, procPath(int(o.file.Fd())), o.dir, o.temporary, unix.AT_SYMLINK_FOLLOW); err != nil {
			return err
		}
	}
	if err := unix.Renameat(o.dir, o.temporary, o.dir, o.name); err != nil {
		return err
	}
	o.temporary = ""
	if dir, err := openAt(o.dir, ".", unix.O_RDONLY|unix.O_DIRECTORY, 0); err == nil {
		return errors.Join(unix.Fsync(dir), unix.Close(dir))
	}
	return o.file.Sync() // the caller may write the directory but not read it
}

// Close discards a file that was not committed.
func (o *Output) Close() {
	if o.file != nil {
		_ = o.file.Close() // all that matters was synced
	}
	if o.temporary != "" {
		_ = unix.Unlinkat(o.dir, o.temporary, 0) // it has its label if it stays
	}
}
