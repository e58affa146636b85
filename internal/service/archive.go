package service

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path"
	"strings"

	"golang.org/x/sys/unix"

	"macagent/internal/api"
	"macagent/internal/archive"
	"macagent/internal/control"
	"macagent/internal/events/event"
	"macagent/internal/labels"
	"macagent/internal/maps"
	"macagent/internal/resolve"
)

func (s *Service) createArchive(ctx context.Context, c Caller, call *control.Call) error {
	return s.serveArchive(ctx, c, call, event.ArchiveCreated, "create", (*archiving).create)
}

func (s *Service) extractArchive(ctx context.Context, c Caller, call *control.Call) error {
	return s.serveArchive(ctx, c, call, event.ArchiveExtracted, "extract", (*archiving).extract)
}

func (s *Service) serveArchive(ctx context.Context, c Caller, call *control.Call, action event.Action, verb string,
	work func(*archiving, []control.Name) error,
) error {
	a := &archiving{reporter: reporter{ctx: ctx, call: call}}
	if err := call.Args(&a.args); err != nil {
		return err
	}
	a.event = event.Event{Action: action, Path: string(a.args.File), Tree: string(a.args.To)}
	if err := c.need(labels.Chmac); err != nil {
		return s.audit(c, a.event, cannot(err, "%s %s", verb, a.args.File))
	}
	var err error
	if a.view, err = s.viewOf(c, call); err != nil {
		return err
	}
	input, err := control.ReadInput[control.Name](call, maxPathInput)
	if err != nil {
		return err
	}
	a.job = archive.Job{Host: a, Caller: c.Subject, Root: c.user.UID == 0, Names: s.Names()}
	err = a.asCaller(func() error { return work(a, input) })
	if r, refused := errors.AsType[archive.Refusal](err); refused {
		err = refuse(r.Rule, "%v", err)
	}
	if err = cannot(err, "%s %s", verb, a.args.File); err == nil && a.failures > 0 {
		err = fmt.Errorf("the rest is done, but not what is named above (%d in all)", a.failures)
	}
	a.event.Objects = a.job.Members
	if !a.args.Check || action == event.ArchiveCreated {
		err = s.audit(c, a.event, err)
	}
	if err != nil {
		return err
	}
	return call.Send(api.Progress{Objects: a.job.Members})
}

// reach opens a path, if the caller has the integrity to pass all on the way.
func (a *archiving) reach(name control.Name, follow bool) (found, error) {
	var barred error
	f, err := a.open(name, follow, func(way found, _ resolve.Trail) { barred = cmp.Or(barred, a.job.MayRead(&way.object)) })
	if err == nil {
		a.held = append(a.held, f.Node)
	}
	return f, cmp.Or(barred, err)
}

func (a *archiving) create(paths []control.Name) error {
	if len(paths) == 0 {
		return errors.New("bad request: there is nothing to archive")
	}
	a.event.Tree = string(paths[0])
	sources, err := a.sources(paths)
	if err != nil {
		return err
	}
	out, err := a.output()
	if err != nil {
		return err
	}
	defer out.Close()
	err = a.job.Create(out, sources)
	a.event.Object = out.Label
	return err
}

func (a *archiving) sources(paths []control.Name) (sources []archive.Source, _ error) {
	if a.args.From != "" {
		dir, err := a.reach(a.args.From+"/", true)
		if err != nil {
			return nil, pathError(a.args.From, err)
		}
		defer func(cwd int) { a.origin.Cwd = cwd }(a.origin.Cwd)
		a.origin.Cwd = dir.FD
	}
	var last string
	for i, name := range paths {
		f, err := a.reach(name, false)
		if err != nil {
			return nil, pathError(name, err)
		}
		if i == 0 {
			a.event.Tree = f.Location(string(name))
		}
		start, parts := archive.Split(string(name))
		for depth := 1; depth < len(parts); depth++ {
			above := strings.Join(parts[:depth], "/")
			if strings.HasPrefix(last, start+above+"/") {
				continue
			}
			dir, err := a.reach(control.Name(start+above), true)
			if err != nil {
				return nil, pathError(name, err)
			}
			sources = append(sources, archive.Source{Node: dir.Node, Name: above, OnTheWay: true})
		}
		member := strings.Join(parts, "/")
		sources, last = append(sources, archive.Source{Node: f.Node, Name: member}), start+member
	}
	return sources, nil
}

func (a *archiving) output() (*archive.Output, error) {
	if a.args.Stream {
		pipe, objects, err := a.pipe(2, labels.Write)
		if err != nil {
			return nil, err
		}
		return a.job.Stream(pipe, objects...), nil
	}
	above, name := path.Split(string(a.args.File))
	if name == "" {
		return nil, errors.New("this is not the name of a file")
	}
	dir, err := a.reach(control.Name(above+"."), true)
	if err != nil {
		return nil, err
	}
	a.event.Path = path.Join(dir.Location(above), name)
	return a.job.File(dir.FD, name)
}

// pipe returns the first of the request's last descriptors, and what they all
// are. The caller's label is among those, since its process has the other end.
func (a *archiving) pipe(descriptors int, access labels.Access) (io.ReadWriter, []maps.Object, error) {
	if len(a.call.Files) <= descriptors {
		return nil, nil, errors.New("bad request: the descriptor of the stream is missing")
	}
	fds := a.call.Files[len(a.call.Files)-descriptors:]
	var objects []maps.Object
	for _, fd := range fds {
		object, err := a.Inspect(fd)
		if err != nil {
			return nil, nil, err
		}
		objects = append(objects, object)
	}
	if objects[0].Mode&unix.S_IFMT != unix.S_IFIFO || decide(a.caller.Subject, objects[0], access) != labels.Allowed {
		return nil, nil, errors.New("bad request: the stream is not a pipe at the caller's label")
	}
	own, err := unix.FcntlInt(uintptr(fds[0]), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return nil, nil, err
	}
	// A caller that stalls must not hold up the agent's exit.
	err = unix.SetNonblock(own, true)
	return a.adopt(own), append(objects, maps.Object{Label: a.caller.Label}), err
}

// adopt returns a file that is closed when the request ends, or the agent does.
func (a *archiving) adopt(fd int) *os.File {
	file := os.NewFile(uintptr(fd), "the archive")
	context.AfterFunc(a.ctx, func() { _ = file.Close() })
	return file
}

func (a *archiving) extract(members []control.Name) (err error) {
	e := archive.Extraction{Trust: a.args.Trust, IgnoreNames: a.args.IgnoreNames, NumericOwners: a.args.NumericOwners}
	for _, name := range members {
		e.Only = append(e.Only, string(name))
	}
	if e.In, e.Label, err = a.input(); err != nil {
		return err
	}
	a.event.Object = e.Label
	if a.args.Check {
		return a.job.List(e, func(name string, label labels.Label) error {
			shown := a.show(label)
			return a.call.Send(api.Notice{Member: &api.Entry{Path: control.Name(name), Label: &shown}})
		})
	}
	dir, err := a.reach(a.args.To, true)
	if err != nil {
		return pathError(a.args.To, err)
	}
	a.event.Tree = dir.Location(a.event.Tree)
	return a.job.Extract(e, dir.FD)
}

func (a *archiving) input() (io.Reader, labels.Label, error) {
	if a.args.Stream {
		pipe, _, err := a.pipe(1, labels.Read)
		return pipe, labels.Label{Classification: a.caller.Classification}, err
	}
	f, err := a.reach(a.args.File, true)
	if err = cmp.Or(err, a.job.MayRead(&f.object)); err != nil {
		return nil, labels.Label{}, err
	}
	a.event.Path = f.Location(a.event.Path)
	if f.Stat.Mode&unix.S_IFMT != unix.S_IFREG || f.object.Sealed || !archive.HoldsFiles(f.object.Kind) {
		return nil, labels.Label{}, errors.New("it is not an ordinary file")
	}
	fd, err := unix.Open(fmt.Sprint("/proc/self/fd/", f.FD), unix.O_RDONLY|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, labels.Label{}, err
	}
	return &steadyFile{a, a.adopt(fd), f}, f.object.Label, nil
}

// steadyFile fails once its label has changed, since what it reads may be newer.
type steadyFile struct {
	*archiving
	file *os.File
	was  found
}

func (f *steadyFile) Read(data []byte) (int, error) {
	n, err := f.file.Read(data)
	if now, inspectErr := f.Inspect(f.was.FD); inspectErr != nil || now.Label != f.was.object.Label {
		return 0, cmp.Or(inspectErr, errors.New("its label has changed meanwhile"))
	}
	return n, cmp.Or(f.Advance(f.job.Members), err)
}
