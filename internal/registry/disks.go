package registry

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"macagent/internal/disk"
	"macagent/internal/labels"
	"macagent/internal/maps"
	"macagent/internal/store"
)

const (
	lookInterval = time.Second
	// The programs ask for a look before the mount or chmod that is its reason has ended.
	looksPerRequest = 3
	// How many looks pass between two copyings of the programs' records, and between
	// two attempts on a disk that could not be written.
	carryTicks, retryTicks = 5, 60
	// lastCarry is how long a stop waits for the disks. The next start does the rest.
	lastCarry = 20 * time.Second
)

// Host is what the registry needs to know to look after disks.
type Host struct {
	Names func() *labels.Names
	// Essential are paths that the host cannot run without, so their disks are never left closed.
	Essential []string
	// Adopted is told of such a disk that was adopted unasked.
	Adopted func(path string, adoption Adoption)
}

// disks is the state of the work on mounted disks.
type disks struct {
	// mu is held while any is open, and taken before Registry.mu. Writing to a disk
	// takes locks that a task may hold while it waits for a record to be stored.
	mu        sync.Mutex
	host      Host
	essential map[maps.FilesystemID]bool
	// met is set while the programs answer questions and host is filled in.
	met     atomic.Bool
	looks   atomic.Int32 // that are due
	changed atomic.Bool  // the database has what a disk lacks
	failed  atomic.Bool
	names   *labels.Names // as last written

	warnings map[maps.FilesystemID]string // under historyMu
}

// MeetDisks looks at every mounted disk, once the programs answer and before they enforce.
func (r *Registry) MeetDisks(ctx context.Context, host Host) (err error) {
	r.disks.mu.Lock()
	r.disks.host, r.disks.essential = host, map[maps.FilesystemID]bool{}
	for _, path := range host.Essential {
		err = errors.Join(err, r.meetEssential(ctx, path))
	}
	r.disks.mu.Unlock()
	r.disks.met.Store(true)
	r.disks.changed.Store(true)
	r.survey(ctx, round{elsewhere: true})
	return err
}

// tendDisks keeps the disks' copies up to date until ctx ends.
func (r *Registry) tendDisks(ctx context.Context) {
	// A new database may yet lack the kernel's records. If this fails, so does Run, which says so.
	_ = r.Flush()
	ticker := time.NewTicker(lookInterval)
	defer ticker.Stop()
	for tick := 0; ctx.Err() == nil; tick++ {
		retry := tick%retryTicks == 0 && r.disks.failed.Load()
		if r.disks.looks.Load() > 0 || retry || tick%carryTicks == 0 && r.disksAreBehind() {
			r.disks.looks.Store(max(0, r.disks.looks.Load()-1))
			// A relabel ends with a round of its own.
			r.survey(ctx, round{write: !r.relabelling.Load()})
		}
		select {
		case <-ctx.Done():
		case <-ticker.C:
		}
	}
}

func (r *Registry) disksAreBehind() bool {
	r.disks.mu.Lock()
	defer r.disks.mu.Unlock()
	return r.disks.changed.Load() || r.disks.names != r.disks.host.Names()
}

// carryLast writes what it can before a stop.
func (r *Registry) carryLast() {
	ctx, cancel := context.WithTimeout(context.Background(), lastCarry)
	defer cancel()
	r.survey(ctx, round{write: true})
}

// round says what a survey does.
type round struct {
	write     bool
	elsewhere bool                // look in other mount namespaces too
	only      []maps.FilesystemID // all, if nil
}

// survey visits the mounted disks. What goes wrong becomes a warning.
func (r *Registry) survey(ctx context.Context, round round) {
	r.disks.mu.Lock()
	defer r.disks.mu.Unlock()
	if !r.disks.met.Load() {
		return
	}
	r.maps.SetCarrying(maps.CarryingBusy)
	defer r.maps.SetCarrying(maps.CarryingIdle)
	if round.write && round.only == nil {
		r.disks.changed.Store(false)
		r.disks.failed.Store(false)
		r.disks.names = r.disks.host.Names()
	}
	seen := r.visitDisks(ctx, round)
	if !round.elsewhere && r.someAreMissing(seen, round.only) {
		round.elsewhere = true
		seen = r.visitDisks(ctx, round)
	}
	if ctx.Err() != nil {
		r.disks.changed.Store(true)
	}
	r.historyMu.Lock()
	defer r.historyMu.Unlock()
	for id, warning := range r.disks.warnings {
		if _, visited := seen[id]; !visited && round.only != nil {
			seen[id] = warning
		}
	}
	r.disks.warnings = seen
}

// visitDisks returns a warning, or "", for each disk that it saw.
func (r *Registry) visitDisks(ctx context.Context, round round) map[maps.FilesystemID]string {
	seen := map[maps.FilesystemID]string{}
	for fd, path := range disk.Mounts(round.elsewhere, disk.Types...) {
		top, err := r.maps.InspectTop(fd)
		if err != nil || top.Kind != maps.Durable && top.Kind != maps.Closed || round.only != nil && !slices.Contains(round.only, top.Key.Fs) {
			continue
		}
		d, err := disk.Open(r.maps, fd, path)
		if err == nil {
			err = r.visit(ctx, d, round.write)
			d.Close()
		}
		if seen[top.Key.Fs] = ""; err != nil {
			seen[top.Key.Fs] = fmt.Sprintf("mount %q: %v", path, err)
		}
	}
	return seen
}

// someAreMissing reports whether a labelled disk is in use where this namespace does not show it.
func (r *Registry) someAreMissing(seen map[maps.FilesystemID]string, only []maps.FilesystemID) (missing bool) {
	_ = r.store.View(func(tx *store.Tx) error { // if it cannot be read, nothing can be copied either
		return tx.EachFilesystem(func(stored store.FilesystemID, _ store.Filesystem) error {
			id := kernelFilesystem(stored)
			_, visited := seen[id]
			missing = missing || !visited && (only == nil || slices.Contains(only, id)) && r.maps.IsMounted(id)
			return nil
		})
	})
	return missing
}

// standing is what this host makes of a disk.
type standing struct {
	stamp *disk.Stamp
	// unreadable is why a stamp that is there cannot be used.
	unreadable error
	known      bool
	// foreign says that it has labels which the database lacks.
	foreign bool
}

func (r *Registry) standingOf(d *disk.Disk) (s standing, err error) {
	s.stamp, s.unreadable = d.ReadStamp()
	err = r.store.View(func(tx *store.Tx) error {
		id := storedFilesystem(d.ID())
		if _, s.known = tx.Filesystem(id); !s.known {
			s.foreign = s.stamp != nil || s.unreadable != nil
		} else if left := tx.Copy(id); s.stamp != nil && left.Database == r.store.ID() && left.Serial != 0 {
			s.foreign = s.stamp.Serial != left.Serial && s.stamp.Writer != r.store.ID()
		}
		return nil
	})
	return s, err
}

func (r *Registry) visit(ctx context.Context, d *disk.Disk, write bool) error {
	s, err := r.standingOf(d)
	switch {
	case err != nil:
		return err
	case s.foreign && r.disks.essential[d.ID()]:
		return errors.New("its labels differ from this host's, and are not kept up to date")
	case s.foreign:
		return r.closeDisk(d)
	case !s.known && d.Top.Kind == maps.Closed:
		// A stamp is written before the mark, so this one was copied with a directory's mode.
		defer r.maps.Invalidate()
		return r.maps.PutFilesystem(d.ID(), labels.Label{}, never)
	case !s.known || !write:
		return nil
	case errors.Is(s.unreadable, disk.ErrNewer):
		return s.unreadable
	}
	if err := r.carry(ctx, d, s.stamp); err != nil && (!errors.Is(err, unix.EROFS) || !r.isCarried(d, s.stamp)) {
		r.disks.failed.Store(true)
		return fmt.Errorf("its labels are enforced here, but it would not carry them all to another host: %w", err)
	}
	return nil
}

// isCarried reports whether the disk has every label, whatever else its stamp lacks.
func (r *Registry) isCarried(d *disk.Disk, stamp *disk.Stamp) (carried bool) {
	_ = r.store.View(func(tx *store.Tx) error { // unread, it counts as not carried
		id := storedFilesystem(d.ID())
		carried = stamp != nil && stamp.Serial != 0 && stamp.Serial == tx.Copy(id).Serial && len(tx.Backlogs(id)) == 0
		return nil
	})
	return carried && d.Top.Mode&unix.S_ISUID != 0
}

// closeDisk always returns an error, which says how the disk stands.
func (r *Registry) closeDisk(d *disk.Disk) error {
	// The hooks leave early until they have heard of a classification.
	if _, err := r.maps.EncodeLabel(labels.Label{Classification: labels.Classification{Level: 255, Categories: labels.AllCategories}}); err != nil {
		return err
	}
	if d.Top.Kind != maps.Closed {
		if err := errors.Join(r.forget(d.ID()), d.Mark()); err != nil {
			return fmt.Errorf("it carries labels that this host does not know and cannot be closed, so run `macagent adopt` now: %w", err)
		}
		r.maps.Invalidate()
	}
	return maps.ErrDiskClosed
}

// forget leaves the records, which count for nothing without their filesystem.
func (r *Registry) forget(id maps.FilesystemID) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	// A record that was stored afterwards would make the filesystem known again.
	if err := errors.Join(r.maps.ForgetFilesystem(id), r.flush(true), r.maps.ForgetFilesystem(id)); err != nil {
		return err
	}
	delete(r.filesystems, id)
	return r.store.Update(func(tx *store.Tx) error { return tx.DeleteFilesystem(storedFilesystem(id)) })
}

// diskWarnings first looks at what has just been mounted, unless a disk is being written.
func (r *Registry) diskWarnings() (warnings []string) {
	if r.disks.looks.Load() > 0 && r.disks.mu.TryLock() {
		r.disks.mu.Unlock()
		r.survey(context.Background(), round{})
	}
	r.historyMu.Lock()
	defer r.historyMu.Unlock()
	for _, warning := range r.disks.warnings {
		if warning != "" {
			warnings = append(warnings, warning)
		}
	}
	slices.Sort(warnings)
	return warnings
}
