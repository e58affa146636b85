package service

import (
	"context"
	"io/fs"
	"strings"

	"macagent/internal/api"
	"macagent/internal/control"
	"macagent/internal/labels"
	"macagent/internal/resolve"
)

// listing answers one request for labels. What is wrong with a single path is
// sent as an entry; its methods fail only when the whole request must end.
type listing struct {
	*view
	api.Lookup
	ctx  context.Context
	call *control.Call
	// refused is why the path in hand could not be opened.
	refused error
}

func (s *Service) getLabels(ctx context.Context, c Caller, call *control.Call) error {
	return s.eachPath(ctx, c, call, (*listing).get)
}

func (s *Service) list(ctx context.Context, c Caller, call *control.Call) error {
	return s.eachPath(ctx, c, call, (*listing).list)
}

func (s *Service) eachPath(ctx context.Context, c Caller, call *control.Call, answer func(*listing, control.Name) error) error {
	v, err := s.viewOf(c, call)
	if err != nil {
		return err
	}
	l := &listing{view: v, ctx: ctx, call: call}
	if err := call.Args(&l.Lookup); err != nil {
		return err
	}
	for _, path := range l.Paths {
		l.refused = nil
		if err := c.user.Do(func() error { return answer(l, path) }); err != nil {
			return err
		}
		v.auditHidden(path, l.refused)
	}
	return nil
}

func (l *listing) send(entry api.Entry) error {
	if err := l.ctx.Err(); err != nil {
		return err
	}
	return l.call.Send(entry)
}

func (l *listing) fail(path control.Name, err error) error {
	return l.send(api.Entry{Path: path, Error: err.Error()})
}

func (l *listing) refuse(path control.Name, err error) error {
	l.refused = err
	return l.fail(path, err)
}

func (l *listing) get(path control.Name) error {
	top, err := l.open(path, l.Follow, nil)
	if err != nil {
		return l.refuse(path, err)
	}
	defer top.Close()
	return resolve.Walk(top.Node, string(path), func(e resolve.Entry, err error) error {
		if err != nil {
			return l.fail(control.Name(e.Path()), err)
		}
		return l.visit(e)
	})
}

func (l *listing) visit(e resolve.Entry) error {
	f, err := l.inspect(e.Node)
	wanted := true
	if err == nil && l.Uncertain {
		wanted, err = l.deps.Registry.Uncertain(e.FD)
	}
	if err == nil && wanted {
		label := l.show(f.object.Label)
		if err := l.send(api.Entry{Path: control.Name(e.Path()), Label: &label}); err != nil {
			return err
		}
	}
	if err == nil && l.Recursive {
		if !e.IsDir() {
			return nil
		}
		if err = l.maySee(f.object); err == nil {
			return l.ctx.Err()
		}
	}
	if err != nil {
		if err := l.fail(control.Name(e.Path()), err); err != nil {
			return err
		}
	}
	return fs.SkipDir
}

func (l *listing) list(path control.Name) error {
	dir, err := l.open(path, l.Follow, nil)
	if err != nil {
		return l.refuse(path, err)
	}
	defer dir.Close()
	if l.Directory || !dir.IsDir() {
		return l.send(l.describe(dir, api.Entry{Path: path}))
	}
	if err := l.maySee(dir.object); err != nil {
		return l.refuse(path, err)
	}
	names, err := dir.Names()
	if err != nil {
		return l.fail(path, err)
	}
	for _, name := range names {
		if strings.HasPrefix(name, ".") && !l.All {
			continue
		}
		// Like ls, show the name even when nothing more can be learnt.
		entry := api.Entry{Path: control.Name(name), In: path}
		if n, err := resolve.At(dir.FD, name); err == nil {
			if f, err := l.inspect(n); err == nil {
				entry = l.describe(f, entry)
			}
			n.Close()
		}
		if err := l.send(entry); err != nil {
			return err
		}
	}
	return nil
}

// describe adds what the caller may know: chmac shows the label and no more.
func (l *listing) describe(f found, entry api.Entry) api.Entry {
	label := l.show(f.object.Label)
	entry.Label = &label
	if l.mayRead(l.caller, attributes(f.object)) != labels.Allowed {
		return entry
	}
	entry.Stat = &api.Stat{
		Mode: f.Stat.Mode, Links: f.Stat.Nlink, UID: f.Stat.Uid, GID: f.Stat.Gid,
		Size: f.Stat.Size, Modified: f.Stat.Mtime.Sec,
	}
	if f.IsLink() && (l.origin.ProcessLinks || !f.OnProc()) {
		target, _ := f.Target() // shown without one if it cannot be read
		entry.Stat.Target = control.Name(target)
	}
	return entry
}
