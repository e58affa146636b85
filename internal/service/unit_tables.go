package service

import (
	"context"
	"errors"
	"path"
	"slices"

	"macagent/internal/control"
	"macagent/internal/labels"
	"macagent/internal/maps"
	"macagent/internal/policy"
	"macagent/internal/units"
)

const (
	holdingsDocument = "services.places"
	notifySocket     = "/run/systemd/notify"
	// longestSuffix is what nginx adds to its pid file's name while it upgrades itself.
	longestSuffix = ".oldbin"
)

// keepers are known by the names of their processes. Package managers ask
// their questions before they start dpkg, so they are listed too.
var keepers = map[string]maps.Keeper{
	"systemd-tmpfiles":  maps.KeeperOfUnits,
	"logrotate":         maps.KeeperOfLogs,
	"dpkg":              maps.KeeperOfPackages,
	"dpkg-preconfigure": maps.KeeperOfPackages,
	"dpkg-reconfigure":  maps.KeeperOfPackages,
	"rpm":               maps.KeeperOfPackages,
	"dnf":               maps.KeeperOfPackages,
	"podman":            maps.KeeperOfContainers,
	"buildah":           maps.KeeperOfContainers,
	"conmon":            maps.KeeperOfContainers,
	"dockerd":           maps.KeeperOfContainers,
	"containerd":        maps.KeeperOfContainers,
	"containerd-shim":   maps.KeeperOfContainers,
}

// names returns the paths that a place stands for.
func (h holding) names() []string {
	if h.Kind != units.PIDFile {
		return []string{h.Path}
	}
	return []string{h.Path, h.Path + longestSuffix, h.Path + ".tmp", h.Path + ".new", h.Path + ".lock"}
}

// holdings returns the places that have been given to services and are still
// theirs. A classified one outlasts its service's entry, since the service may
// still be running and its logs still need rotating.
func (s *Service) holdings() (held []holding, _ error) {
	if err := s.load(holdingsDocument, &held); err != nil {
		return nil, err
	}
	bound, err := s.deps.Maps.BoundCgroups()
	running := map[labels.Label]bool{}
	for _, subject := range bound {
		running[subject.Label] = true
	}
	return slices.DeleteFunc(held, func(h holding) bool {
		object, exists := s.peek(h.Path)
		labelled := exists && object.Own.Classification == h.Label.Classification
		_, listed := s.Policy().Services[h.Service]
		switch {
		case labelled && h.Label.Classification != labels.Classification{}:
			return false
		case h.IsTree():
			return !labelled || !listed
		}
		return !running[h.Label]
	}), err
}

// publishPlaces tells the programs of the places that exist.
func (s *Service) publishPlaces(held []holding) error {
	var places []maps.Place
	add := func(kind maps.PlaceKind, dir, name string, label labels.Label) {
		if object, exists := s.peek(dir); exists {
			places = append(places, maps.Place{Kind: kind, Directory: object.Key, Name: name, Label: label})
		}
	}
	add(maps.NotifySocket, path.Dir(notifySocket), path.Base(notifySocket), labels.Label{})
	for _, h := range held {
		dir, kind := path.Dir(h.Path), maps.ServiceFile
		switch {
		case h.IsTree() && h.IsLog():
			add(maps.LogTree, h.Path, "", h.Label)
			continue
		case h.IsTree():
			add(maps.ServiceTree, h.Path, "", h.Label)
			continue
		case h.Kind == units.PIDFile:
			kind = maps.PIDFile
		case h.IsLog():
			kind = maps.LogFile
			add(maps.LentForLogs, dir, "", h.Label)
		}
		add(maps.LentDir, dir, "", h.Label)
		for _, name := range h.names() {
			add(kind, dir, path.Base(name), h.Label)
		}
	}
	return s.deps.Maps.SetPlaces(places)
}

// releaseCgroups forgets the cgroups that are gone, and the names of units that have no label any more.
func (s *Service) releaseCgroups() error {
	bound, err := s.deps.Maps.BoundCgroups()
	if err != nil {
		return err
	}
	inUse := map[string]bool{}
	for cgroup := range bound {
		where, err := units.CgroupByID(cgroup.ID)
		if err != nil {
			return err
		}
		unit := units.UnitOf(cgroup.Name)
		stays := where != ""
		if cgroup.Name == "" {
			unit = units.UnitOf(where.Name())
		} else if entry, _ := s.Policy().Service(unit); entry == "" {
			stays = false
		}
		if stays {
			inUse[unit] = true
		} else if err := s.deps.Maps.UnbindCgroup(cgroup); err != nil {
			return err
		}
	}
	return units.FreeSharedMemory(inUse)
}

// bindEarly has the label ready for units that run a command before they can ask for it.
func (s *Service) bindEarly() (err error) {
	for name, service := range s.Policy().Services {
		cgroup := units.SystemCgroup(name)
		if !service.Early || cgroup.Slice().ID() == 0 {
			continue
		}
		// A unit that is running has to be stopped at the label that it has.
		if running := cgroup.ID(); running != 0 {
			err = errors.Join(err, s.deps.Maps.ExemptCgroup(running))
		}
		err = errors.Join(err, s.deps.Maps.BindCgroup(maps.Cgroup{ID: cgroup.Slice().ID(), Name: name}, service.Subject))
	}
	return err
}

func dropIns(services map[string]policy.Service) units.DropIns {
	files := units.DropIns{}
	for name, service := range services {
		files[name] = service.Subject
	}
	return files
}

// ResumeServices fills the programs' tables, so that a stopped service's logs
// are rotated too. It adds a missing drop-in but removes none: with the wrong
// database, a unit must fail rather than start unlabelled.
func (s *Service) ResumeServices(ctx context.Context) error {
	s.applying.Lock()
	defer s.applying.Unlock()
	cgroupErr := errors.Join(s.releaseCgroups(), s.bindEarly())
	held, err := s.holdings()
	if err == nil {
		err = s.publishPlaces(held)
	}
	_, installErr := dropIns(s.Policy().Services).Install(ctx, nil)
	return cannot(errors.Join(cgroupErr, err, installErr, s.deps.Maps.SetKeepers(keepers)), "prepare for the labelled services")
}

// sparingServices adds entries for the places of services and containers that lie
// in the trees of paths, so that a policy for all of /run does not break a running service.
func (s *Service) sparingServices(paths []policy.Path) ([]policy.Path, error) {
	untouched := labels.Keep{Classification: true, Integrity: true, Flags: labels.CCNR | labels.EHole | labels.IInh | labels.SSI}
	held, err := s.holdings()
	for _, place := range s.containerTrees() {
		held = append(held, holding{Place: units.Place{Path: place, Kind: units.Directory}})
	}
	for _, h := range held {
		named, covered := false, false
		for _, p := range paths {
			top := path.Clean(string(p.Path))
			named = named || top == h.Path
			covered = covered || p.Recursive && p.Line != 0 && (top == "/" || units.Within(h.Path, top))
		}
		if covered && !named {
			paths = append(paths, policy.Path{Path: control.Name(h.Path), Keep: untouched, Recursive: h.IsTree(), Optional: true})
		}
	}
	return paths, err
}

// isServices tells the entries that sparingServices added from those of a file.
func isServices(p policy.Path) bool { return p.Line == 0 }
