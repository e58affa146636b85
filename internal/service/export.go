package service

import (
	"cmp"
	"context"
	"errors"
	"io/fs"

	"golang.org/x/sys/unix"

	"macagent/internal/api"
	"macagent/internal/control"
	"macagent/internal/labels"
	"macagent/internal/maps"
	"macagent/internal/policy"
	"macagent/internal/resolve"
)

// exporter writes an entry wherever a label is not the one that the entry for
// the directory above would give.
type exporter struct {
	*view
	api.Export
	ctx  context.Context
	out  *policy.Writer
	tops map[resolve.ID]bool
}

func (s *Service) export(ctx context.Context, c Caller, call *control.Call) error {
	if err := c.need(labels.Chmac); err != nil {
		return cannot(err, "export")
	}
	v, err := s.viewOf(c, call)
	if err != nil {
		return err
	}
	x := exporter{view: v, ctx: ctx, out: policy.NewWriter(chunkWriter{call}), tops: map[resolve.ID]bool{}}
	if err := call.Args(&x.Export); err != nil {
		return err
	}
	trees, err := control.ReadInput[control.Name](call, maxPathInput)
	if err != nil {
		return err
	}
	if x.Host {
		current := s.applied.Load()
		x.out.WriteHead(current.names, current.policy.Clearances)
		x.out.WriteServices(current.policy.Services)
		x.out.WriteContainers(current.policy.Containers)
		x.out.WritePeers(current.policy.Peers)
	}
	for _, path := range trees {
		if err := c.user.Do(func() error { return x.tree(path) }); err != nil {
			return cannot(err, "export %s", path)
		}
	}
	return x.out.Close()
}

func (x *exporter) tree(path control.Name) error {
	top, err := x.open(path, false, nil)
	if x.Host && (errors.Is(err, unix.ENOENT) || errors.Is(err, unix.EACCES) && x.caller.user.UID == 0) {
		return nil // a mount that another covers, or a user's FUSE mount
	} else if err != nil {
		return err
	}
	defer top.Close()
	if top.IsLink() && !x.Host {
		return errors.New("it is a symbolic link; for a directory that it leads to, add a slash")
	}
	// An overlay's labels are those of its layers, which are exported themselves.
	kind := top.object.Kind
	if x.Host && (x.tops[top.ID()] || kind != maps.Durable && kind != maps.Memory && kind != maps.OneLabel) {
		return nil
	}
	x.tops[top.ID()] = true

	given := []labels.Label{{}} // to each depth, by the entries so far
	return resolve.Walk(top.Node, string(cmp.Or(x.To, path)), func(e resolve.Entry, err error) error {
		var f found
		if err == nil {
			f, err = x.inspect(e.Node)
		}
		if err != nil {
			return pathError(control.Name(e.Path()), err)
		}
		label := given[e.Depth]
		// A tree that is asked for by name is described in full, so that its
		// copy loses the labels it should not have.
		if f.object.Own != label.For(e.IsDir()) || e.Depth == 0 && !x.Host {
			label = f.object.Own
			x.out.WritePath(policy.Path{
				Path: control.Name(e.Path()), Label: label, Recursive: e.IsDir(), Optional: x.Host && kind != maps.Durable,
			})
		}
		given = append(given[:e.Depth+1], label)
		if kind == maps.OneLabel {
			return fs.SkipDir
		}
		return x.ctx.Err()
	})
}
