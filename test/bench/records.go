package main

import (
	"errors"
	"fmt"
	"path/filepath"
	"time"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"macagent/internal/config"
	"macagent/internal/loader"
	"macagent/internal/maps"
)

const fewRecords, manyRecords = 10, 1_000_000

// withMaps opens the running agent's maps.
func withMaps(use func(*maps.Maps) error) error {
	spec, err := maps.Spec()
	if err != nil {
		return err
	}
	settings, err := config.Load("")
	if err != nil {
		return err
	}
	dir := filepath.Join(loader.PinDir, fmt.Sprint("maps-v", maps.LayoutVersion))
	opened, err := maps.Open(dir, spec, settings.Sizes)
	if err != nil {
		return err
	}
	return errors.Join(use(opened), opened.Close())
}

// fillRecords brings the kernel's records up to total, with ones for files that do not exist:
// making a million files under emulation would take most of an hour.
func fillRecords(total int) error {
	return withMaps(func(m *maps.Maps) error {
		var model maps.Record
		have := 0
		err := m.EachRecord(func(record maps.Record) {
			have++
			if record.Key.IsDurable() {
				model = record
			}
		})
		if err != nil {
			return err
		}
		word, err := m.EncodeLabel(model.Label)
		if err := errors.Join(err, m.Reserve(total-have)); err != nil {
			return err
		}
		for index := uint32(0); have < total; index++ {
			var segment *ebpf.Map
			if err := m.All()["records"].Lookup(index, &segment); err != nil {
				return fmt.Errorf("open segment %d of the records: %w", index, err)
			}
			have, err = fillSegment(segment, model.Key, word, have, total)
			if err := errors.Join(err, segment.Close()); err != nil {
				return err
			}
		}
		// They were added behind the agent's back, so its filter has to be built again.
		m.SuspendFilter()
		time.Sleep(time.Minute)
		return nil
	})
}

// fillSegment stops at total or when the segment is full, and returns the new number of records.
func fillSegment(segment *ebpf.Map, key maps.Key, word uint32, have, total int) (int, error) {
	keys, words := make([]maps.Key, 8192), make([]uint32, 8192)
	for have < total {
		count := min(len(keys), total-have)
		for i := range count {
			key.Ino = 1<<32 + uint64(have+i)
			keys[i], words[i] = key, word
		}
		added, err := segment.BatchUpdate(keys[:count], words[:count], nil)
		have += added
		if errors.Is(err, unix.E2BIG) {
			break
		} else if err != nil {
			return have, err
		}
	}
	return have, nil
}
