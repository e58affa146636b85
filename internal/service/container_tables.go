package service

import (
	"context"
	"errors"
	gomaps "maps"
	"slices"
	"time"

	"macagent/internal/containers"
	"macagent/internal/maps"
	"macagent/internal/units"
)

const (
	containerPlacesDocument = "containers.places"
	containerSweepInterval  = 10 * time.Second
	// launchLimit is how long a runtime may take between asking for a label and calling its hook.
	launchLimit = time.Hour
)

// containerPlace lasts as long as its owner has a label of its own.
type containerPlace struct {
	maps.Place
	Owner maps.Key `json:"owner"`
	Path  string   `json:"path,omitempty"` // of a tree
}

// addContainerPlaces needs s.containers.changing.
func (s *Service) addContainerPlaces(more []containerPlace) error {
	places := slices.Clone(s.containers.places)
	for _, place := range more {
		if at := slices.IndexFunc(places, func(p containerPlace) bool { return p.Directory == place.Directory && p.Name == place.Name }); at >= 0 {
			places[at] = place
		} else {
			places = append(places, place)
		}
	}
	return s.keepContainerPlaces(places)
}

func (s *Service) keepContainerPlaces(places []containerPlace) error {
	if slices.Equal(places, s.containers.places) {
		return nil
	}
	if err := s.publishContainerPlaces(places); err != nil {
		return err
	}
	return s.save(containerPlacesDocument, places)
}

func (s *Service) publishContainerPlaces(places []containerPlace) error {
	var entries []maps.Place
	for _, place := range places {
		entries = append(entries, place.Place)
	}
	if err := s.deps.Maps.SetContainerPlaces(entries); err != nil {
		return err
	}
	s.containers.places = places
	defer s.deps.Maps.Invalidate()
	root, err := s.openReal("/")
	if err != nil {
		return err
	}
	defer root.Close()
	return s.deps.Maps.SetEngines(maps.Engines{
		HostRoot: root.object, Places: len(places) > 0, Default: s.Policy().Containers != nil, Docker: containers.DockerIsSetUp(),
	})
}

// isContainers needs s.containers.changing.
func (s *Service) isContainers(directory maps.Key) bool {
	return slices.ContainsFunc(s.containers.places, func(p containerPlace) bool { return p.Directory == directory })
}

// containerTrees returns the paths of the directories that containers have.
func (s *Service) containerTrees() (paths []string) {
	s.containers.changing.Lock()
	defer s.containers.changing.Unlock()
	for _, place := range s.containers.places {
		if place.Path != "" {
			paths = append(paths, place.Path)
		}
	}
	return paths
}

// ResumeContainers fills the programs' tables, so that an engine can restart and remove what it has.
func (s *Service) ResumeContainers() error {
	s.containers.changing.Lock()
	defer s.containers.changing.Unlock()
	hasDefault := s.Policy().Containers != nil
	var places []containerPlace
	err := errors.Join(s.load(containerPlacesDocument, &places), s.loadNotes(), containers.SetDefault(hasDefault))
	if hasDefault { // it is not for those that are running
		known, readErr := s.deps.Maps.Containers()
		err = errors.Join(err, readErr)
		for _, scope := range containers.Scopes() {
			if _, found := known[scope.ID()]; !found && readErr == nil {
				err = errors.Join(err, s.deps.Maps.AdmitContainer(scope.ID()))
			}
		}
	}
	return cannot(errors.Join(err, s.publishContainerPlaces(places)), "prepare for the labelled containers")
}

// TendContainers forgets the containers that have gone, until ctx ends.
func (s *Service) TendContainers(ctx context.Context) {
	ticker := time.NewTicker(containerSweepInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		if err := s.sweepContainers(); err != nil {
			s.deps.Log.WithError(err).Warn("cannot forget the containers that have gone")
		}
	}
}

func (s *Service) sweepContainers() error {
	s.containers.changing.Lock()
	defer s.containers.changing.Unlock()
	gomaps.DeleteFunc(s.containers.prepared, func(_ string, l *launch) bool { return time.Since(l.began) > launchLimit })
	known, err := s.deps.Maps.Containers()
	for id := range known {
		if cgroup, findErr := units.CgroupByID(id); findErr == nil && cgroup == "" {
			err = errors.Join(err, s.deps.Maps.ForgetContainer(id))
		}
	}
	places := slices.DeleteFunc(slices.Clone(s.containers.places), func(p containerPlace) bool {
		label, recorded, readErr := s.deps.Maps.Record(p.Owner)
		return readErr == nil && (!recorded || label.Classification != p.Label.Classification)
	})
	return errors.Join(err, s.sweepNotes(), s.keepContainerPlaces(places))
}
