package service

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path"
	"slices"

	"golang.org/x/sys/unix"

	"macagent/internal/control"
	"macagent/internal/labels"
	"macagent/internal/maps"
	"macagent/internal/registry"
	"macagent/internal/resolve"
	"macagent/internal/units"
)

// holding is a place, by its real path, that has or is to get a service's label.
type holding struct {
	units.Place
	Service string       `json:"service"` // the name of its entry in the policy
	Label   labels.Label `json:"label"`
}

// objectLabel keeps the service's integrity on its new files, except among
// sockets: connecting is a write, and clients need not have that integrity.
func (h holding) objectLabel() labels.Label {
	label := h.Label
	if h.IsTree() && label.Integrity != labels.Low && !units.Within(h.Path, "/run") {
		label.Flags = labels.IInh
	}
	return label
}

func (h holding) overlaps(other holding) bool {
	return units.Within(h.Path, other.Path) || units.Within(other.Path, h.Path)
}

// mayRaise is the rule for every object in a place.
func mayRaise(old, next labels.Label) error {
	if next.Dominates(old.Classification) {
		return nil
	}
	return fmt.Errorf("that would lower %s to %s; if you mean it, do so first with `macagent label set -R`", old, next)
}

// openReal follows no link on the way to an object.
func (s *Service) openReal(name string) (found, error) {
	return s.openBelow(unix.AT_FDCWD, name, unix.RESOLVE_NO_SYMLINKS, unix.O_NOFOLLOW)
}

func (s *Service) openBelow(dirFD int, name string, how, flags uint64) (found, error) {
	fd, err := unix.Openat2(dirFD, name, &unix.OpenHow{Flags: flags | unix.O_PATH | unix.O_CLOEXEC, Resolve: how})
	if err != nil {
		return found{}, err
	}
	defer unix.Close(fd)
	object, err := s.deps.Maps.Inspect(fd)
	if err != nil {
		return found{}, err
	}
	node, err := resolve.Dup(fd)
	return found{node, object}, err
}

// peek is openReal for a caller that needs no descriptor.
func (s *Service) peek(name string) (maps.Object, bool) {
	f, err := s.openReal(name)
	f.Close()
	return f.object, err == nil
}

var errServicesLink = errors.New("the way leads through a link that the service or a user could have made")

// realPath resolves as much of a path as exists. It follows only root's links,
// and none in the given trees: with one there, a service would have the agent
// give it whatever the link leads to.
func realPath(name string, trees []string) (string, error) {
	root, err := resolve.At(unix.AT_FDCWD, "/")
	if err != nil {
		return "", err
	}
	defer root.Close()
	node, err := resolve.Origin{Root: root.FD, Cwd: -1}.Open(name, true, func(n *resolve.Node, _ resolve.Trail) error {
		if n.IsLink() {
			dir := path.Dir(n.Location(name))
			if n.Stat.Uid != 0 || slices.ContainsFunc(trees, func(tree string) bool { return units.Within(dir, tree) }) {
				return errServicesLink
			}
		}
		return nil
	})
	if errors.Is(err, unix.ENOENT) {
		dir, err := realPath(path.Dir(name), trees)
		return path.Join(dir, path.Base(name)), err
	} else if err != nil {
		return "", err
	}
	defer node.Close()
	return node.Location(name), nil
}

// locate returns where a service's places really are, without those that cannot be its own.
func (s *Service) locate(name string, label labels.Label, places []units.Place, held []holding) (list []holding, _ error) {
	var trees []string
	for _, h := range held {
		trees = append(trees, h.Path)
	}
	for _, place := range places { // a directory comes before what is in it
		var err error
		if h := (holding{place, name, label}); place.IsTree() {
			h.Path, err = realPath(place.Path, trees)
			list, trees = append(list, h), append(trees, h.Path)
		} else {
			h.Path, err = realPath(path.Dir(place.Path), trees)
			h.Path = path.Join(h.Path, path.Base(place.Path))
			list = append(list, h)
		}
		if errors.Is(err, errServicesLink) {
			list, trees = list[:len(list)-1], slices.DeleteFunc(trees, func(tree string) bool { return tree == "" })
			continue
		}
		if err = cmp.Or(err, s.checkHolding(list[len(list)-1], held)); err != nil {
			return nil, pathError(control.Name(place.Path), err)
		}
	}
	return list, nil
}

func (s *Service) checkHolding(h holding, held []holding) error {
	if _, err := units.CheckPath(h.Path); err != nil {
		return err
	}
	if !h.IsTree() && len(path.Base(h.Path)) > maps.MaxPlaceName-len(longestSuffix) {
		return fmt.Errorf("the name of a service's file has at most %d bytes", maps.MaxPlaceName-len(longestSuffix))
	}
	for _, other := range held {
		if other.Service != h.Service && other.Label != h.Label && other.overlaps(h) {
			return fmt.Errorf("%s has %s at %s; give both services one label, or skip the path",
				other.Service, control.Name(other.Path), s.Names().Format(other.Label))
		}
	}
	return nil
}

// relabelling is the change that gives places their labels. It must be closed.
type relabelling struct {
	changes []registry.Change
	nodes
}

// relabel leaves out what does not exist and, unless thorough, each tree whose
// top is right already.
func (s *Service) relabel(list []holding, thorough bool) (r relabelling, _ error) {
	for _, h := range list {
		// Such a file is labelled with its directory, and made anew by the usual rules.
		if !h.IsTree() && slices.ContainsFunc(list, func(tree holding) bool { return tree.IsTree() && units.Within(h.Path, tree.Path) }) {
			continue
		}
		for _, name := range h.names() {
			f, err := s.openReal(name)
			if errors.Is(err, unix.ENOENT) {
				continue
			} else if err != nil {
				return r, pathError(control.Name(name), err)
			}
			r.nodes = append(r.nodes, f.Node)
			kind, now := f.object.Mode&unix.S_IFMT, f.object.Own
			switch now.Flags = 0; {
			case f.object.Kind == maps.OneLabel && now != h.Label:
				return r, fmt.Errorf("%s is on a filesystem with one label for all its files; label it with `macagent label set`, or skip it", control.Name(name))
			case f.object.Kind == maps.OneLabel, now == h.Label && !thorough:
				continue
			case !h.IsTree() && (kind != unix.S_IFREG && kind != unix.S_IFSOCK || f.object.Links > 1):
				return r, fmt.Errorf("%s is not a plain file or socket with one name", control.Name(name))
			}
			r.changes = append(r.changes, registry.Change{
				FD: f.FD, Path: name, Label: h.objectLabel().For(f.IsDir()), Recursive: f.IsDir(), Authorize: mayRaise,
			})
		}
	}
	return r, s.deps.Registry.Check(r.changes)
}

// differing refuses what the registry would refuse part of the way down a tree,
// and drops the changes that change nothing.
func (s *Service) differing(ctx context.Context, changes []registry.Change) (left []registry.Change, _ error) {
	for _, change := range changes {
		top, err := resolve.Dup(change.FD)
		if err != nil {
			return nil, err
		}
		differs := false
		err = resolve.Walk(top, change.Path, func(e resolve.Entry, err error) error {
			var object maps.Object
			if err == nil {
				object, err = s.deps.Maps.Inspect(e.FD)
			}
			if err == nil {
				differs = differs || object.Own.Classification != change.Label.Classification || e.Depth == 0 && object.Own != change.Label
				differs = differs || !change.Label.Integrity.Dominates(object.Own.Integrity)
				err = mayRaise(object.Own, change.Label)
			}
			if err != nil && !errors.Is(err, fs.ErrNotExist) { // the service may be running
				return pathError(control.Name(e.Path()), err)
			}
			return ctx.Err()
		})
		if top.Close(); err != nil {
			return nil, err
		}
		if differs {
			left = append(left, change)
		}
	}
	return left, nil
}

// give makes the changes and lets the services, and the keepers, use the places.
func (s *Service) give(ctx context.Context, c Caller, changes []registry.Change, list []holding) error {
	held, err := s.holdings()
	if err != nil {
		return err
	}
	held = slices.DeleteFunc(held, func(old holding) bool {
		return slices.ContainsFunc(list, func(h holding) bool { return h.Path == old.Path })
	})
	held = append(held, list...)
	// First, so that the service manager is never shut out of a directory.
	if err := s.publishPlaces(held); err != nil {
		return err
	}
	if len(changes) > 0 {
		results, err := s.commit(ctx, changes, nil)
		if err != nil {
			return err
		}
		for i, result := range results {
			s.auditChange(c, changes[i], result)
		}
	}
	return s.save(holdingsDocument, held)
}
