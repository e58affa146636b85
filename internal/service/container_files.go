package service

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"macagent/internal/containers"
	"macagent/internal/control"
	"macagent/internal/labels"
	"macagent/internal/maps"
	"macagent/internal/registry"
)

// rootMark sorts early, so that an engine which packs a layer is refused before it has packed any name.
const rootMark = ".-macagent"

// furnishing is the labels that a container's files are to get. It must be closed.
type furnishing struct {
	*Service
	*launch
	changes []registry.Change
	// asked are those of the changes that are worth an event.
	asked  map[string]bool
	places []containerPlace
	owner  maps.Key
	nodes
}

// furnishContainer labels what the engine has made for a container, and returns
// the directory that is to be its /dev/shm, if any.
func (s *Service) furnishContainer(ctx context.Context, c Caller, l *launch) (shm string, err error) {
	f := &furnishing{Service: s, launch: l, asked: map[string]bool{}}
	defer f.close()
	upper, err := f.addLayer()
	if err == nil {
		err = f.addVolumes(cmp.Or(upper, l.Bundle))
	}
	if err == nil && l.classified() {
		shm, err = f.addSharedMemory()
		err = cmp.Or(err, f.addLogs(), f.addStreams())
	}
	// Places first, so that the engine is never shut out of what it has to remove.
	if err = cmp.Or(err, s.deps.Registry.Check(f.changes)); err != nil {
		return "", err
	}
	if err := s.addContainerPlaces(f.places); err != nil {
		return "", err
	}
	if len(f.changes) > 0 {
		results, err := s.commit(ctx, f.changes, nil)
		if err != nil {
			return "", err
		}
		for i, change := range f.changes {
			if f.asked[change.Path] {
				s.auditChange(c, change, results[i])
			}
		}
	}
	if object, exists := s.peek(shm); shm != "" && (!exists || !object.IsDir() || object.Own.Classification != l.subject.Classification) {
		return "", errors.New("another container of its pod has moved its /dev/shm")
	}
	if l.classified() && l.Logs.Journal != 0 {
		err = s.deps.Maps.Mute(l.Logs.Journal)
	}
	return shm, err
}

// open follows links on the way to an engine's directory, which only root can have made.
func (f *furnishing) open(path string) (found, error) {
	dir, err := filepath.EvalSymlinks(filepath.Dir(path))
	if err != nil {
		return found{}, err
	}
	object, err := f.openReal(filepath.Join(dir, filepath.Base(path)))
	if err != nil {
		return object, pathError(control.Name(path), err)
	}
	f.nodes = append(f.nodes, object.Node)
	return object, nil
}

// treeLabel keeps the container's integrity on what it creates.
func (l *launch) treeLabel() labels.Label {
	label := l.subject.Label
	if label.Integrity != labels.Low {
		label.Flags = labels.IInh
	}
	return label
}

// mayGive refuses to move data from one classification to another.
func mayGive(old, next labels.Label) error {
	if old.Classification == (labels.Classification{}) || old.Classification == next.Classification {
		return nil
	}
	return fmt.Errorf("it has been used at %s, and cannot be given %s", old, next)
}

func (f *furnishing) addTree(tree found, path string, kind maps.PlaceKind) error {
	label := f.treeLabel()
	if tree.object.Own != label {
		if err := cmp.Or(mayGive(tree.object.Own, label), containers.CheckNoDevice(tree.FD)); err != nil {
			return pathError(control.Name(path), err)
		}
		f.changes = append(f.changes, registry.Change{FD: tree.FD, Path: path, Label: label, Recursive: true, Authorize: mayGive})
	}
	if kind != 0 && (label != labels.Label{} || tree.object.Parent != labels.Label{}) {
		f.places = append(f.places, containerPlace{
			Place: maps.Place{Kind: kind, Directory: tree.object.Key, Label: f.subject.Label}, Owner: tree.object.Key, Path: tree.Location(path),
		})
	}
	return nil
}

func (f *furnishing) addLayer() (upper string, _ error) {
	host, hostErr := containers.MountsOf(os.Getpid())
	root, err := f.open(f.bundle.Root.Path + "/.")
	if err := cmp.Or(hostErr, err); err != nil {
		return "", err
	}
	upper, work := f.bundle.Layer(host)
	if top, _ := f.peek("/"); top.Key == root.object.Key {
		return "", errors.New("its root is the host's own")
	} else if upper == "" {
		if f.classified() && root.object.Own.Classification != f.subject.Classification {
			return "", fmt.Errorf("its root is no overlay; use the overlay storage driver, or first label %s", control.Name(f.bundle.Root.Path))
		}
		return "", nil
	}
	layer, err := f.open(upper)
	scratch, workErr := f.open(work)
	if err := cmp.Or(err, workErr); err != nil {
		return "", err
	}
	if layer.object.Key != root.object.Key {
		return "", fmt.Errorf("%s is not its upper layer", control.Name(upper))
	}
	f.owner = layer.object.Key
	if err := cmp.Or(f.addTree(layer, upper, maps.ContainerRoot), f.addTree(scratch, work, maps.ContainerTree)); err != nil {
		return "", err
	}
	if f.classified() && layer.object.Own.Classification != f.subject.Classification {
		return upper, f.mark(layer)
	}
	return upper, nil
}

// mark makes the layer hold a file that no engine can read, whatever else it holds.
func (f *furnishing) mark(layer found) error {
	return f.deps.Maps.Creating(labels.Label{}, func() error {
		fd, err := unix.Openat(layer.FD, rootMark, unix.O_WRONLY|unix.O_CREAT|unix.O_EXCL|unix.O_CLOEXEC, 0o444)
		if errors.Is(err, unix.EEXIST) {
			return nil
		} else if err != nil {
			return err
		}
		_, err = unix.Write(fd, []byte("This container is classified. While this file is here, no engine can commit or export it.\n"))
		return errors.Join(err, unix.Close(fd))
	})
}

// addVolumes leaves a volume that has other users, or older data, to the usual rules.
func (f *furnishing) addVolumes(born string) error {
	for _, path := range f.bundle.Volumes() {
		volume, err := f.open(path)
		if err != nil {
			return err
		}
		own := volume.object.Own
		if own != f.treeLabel() {
			// One that is a mount is the top of another filesystem, such as a server's.
			if own.Classification != (labels.Classification{}) || volume.object.IsRoot || volume.Stat.Attributes&unix.STATX_ATTR_MOUNT_ROOT != 0 ||
				f.isContainers(volume.object.Key) || f.isMounted(volume.Location(path)) {
				continue
			}
			if isNew, err := containers.HoldsNothingOlder(path, born); err != nil {
				return err
			} else if !isNew {
				continue
			}
		}
		f.asked[path] = true
		if err := f.addTree(volume, path, maps.ContainerTree); err != nil {
			return err
		}
	}
	return nil
}

// addSharedMemory gives each classification in a pod a directory of its own.
// Once that has its label, no other container can move it.
func (f *furnishing) addSharedMemory() (string, error) {
	dir := f.bundle.SharedMemory()
	if dir == "" {
		return "", nil
	}
	path := filepath.Join(dir, fmt.Sprintf(".macagent-%d-%#x", f.subject.Level, uint64(f.subject.Categories)))
	if err := os.Mkdir(path, 0o700); err != nil && !errors.Is(err, fs.ErrExist) {
		return "", err
	}
	shm, err := f.open(path)
	if err != nil {
		return "", err
	}
	if path = shm.Location(path); !shm.IsDir() {
		return "", fmt.Errorf("%s is not a directory", control.Name(path))
	}
	if shm.object.Own.Classification != f.subject.Classification {
		label := labels.Label{Classification: f.subject.Classification}
		f.changes = append(f.changes, registry.Change{FD: shm.FD, Path: path, Label: label, Authorize: mayGive})
	}
	return path, unix.Chmod(fmt.Sprint("/proc/self/fd/", shm.FD), unix.S_ISVTX|0o777)
}

func (f *furnishing) addLogs() error {
	if f.Logs.Dir != "" {
		dir, err := f.open(f.Logs.Dir)
		if err != nil {
			return err
		}
		return f.addTree(dir, f.Logs.Dir, maps.ContainerTree)
	}
	for i, path := range f.Logs.Files {
		dir, err := f.open(filepath.Dir(path) + "/.")
		if err != nil {
			return err
		}
		// The others are names that it will have for a moment.
		if i == 0 {
			log, err := f.open(path)
			if err != nil {
				return err
			}
			if log.Stat.Mode&unix.S_IFMT != unix.S_IFREG {
				return fmt.Errorf("its log %s is not a plain file", control.Name(path))
			}
			if f.owner = cmp.Or(f.owner, log.object.Key); log.object.Own.Classification != f.subject.Classification {
				label := labels.Label{Classification: f.subject.Classification, Integrity: log.object.Own.Integrity}
				f.changes = append(f.changes, registry.Change{FD: log.FD, Path: path, Label: label, Authorize: mayGive})
			}
		}
		f.places = append(f.places, containerPlace{
			Place: maps.Place{Kind: maps.ContainerLog, Directory: dir.object.Key, Name: filepath.Base(path), Label: f.subject.Label}, Owner: f.owner,
		})
	}
	return nil
}

// addStreams keeps confined root from the pipes and sockets through which the
// engine passes the container's input and output on.
func (f *furnishing) addStreams() error {
	dirs, gain := containers.DockersRuntimeDirs, labels.Label{Integrity: f.Names().High(), Flags: labels.SSI}
	if f.Logs.Docker == "" {
		dirs, gain.Flags = []string{f.Bundle}, labels.IInh
	}
	for _, path := range dirs {
		dir, err := f.open(path + "/.")
		if errors.Is(err, fs.ErrNotExist) {
			continue
		} else if err != nil {
			return err
		}
		if labels.Raised(dir.object.Own, gain, true) != dir.object.Own {
			f.changes = append(f.changes, registry.Change{FD: dir.FD, Path: path, Label: gain, AtLeast: true})
		}
	}
	return nil
}

// labelTmpfs labels the filesystems in memory that the runtime has mounted under root.
func (s *Service) labelTmpfs(ctx context.Context, l *launch, root string, host containers.Mounts) error {
	f := &furnishing{Service: s, launch: l}
	defer f.close()
	top, err := unix.Open(root, unix.O_PATH|unix.O_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer unix.Close(top)
	for _, path := range l.bundle.Tmpfs() {
		dir, err := s.openBelow(top, path, unix.RESOLVE_IN_ROOT|unix.RESOLVE_NO_MAGICLINKS, 0)
		if errors.Is(err, unix.ENOENT) {
			continue // a later mount hides it
		} else if err != nil {
			return pathError(control.Name(path), err)
		}
		f.nodes = append(f.nodes, dir.Node)
		switch {
		case dir.object.Kind != maps.Memory || !dir.object.IsRoot || host.Has(dir.Stat.Dev_major, dir.Stat.Dev_minor):
		case path == "/dev": // a label would open its devices
			f.changes = append(f.changes, registry.Change{FD: dir.FD, Path: path, Label: labels.Label{Classification: l.subject.Classification}})
		default:
			if err := f.addTree(dir, path, 0); err != nil {
				return err
			}
		}
	}
	if len(f.changes) > 0 {
		_, err = s.commit(ctx, f.changes, nil)
	}
	return err
}
