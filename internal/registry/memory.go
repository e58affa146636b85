package registry

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"

	"macagent/internal/labels"
	"macagent/internal/maps"
	"macagent/internal/store"
)

const memoryDocument = "memory"

// memory holds the records of tmpfs and the like while no programs are loaded.
// Their keys mean nothing in another boot.
type memory struct {
	Boot    string         `json:"boot"`
	Records []memoryRecord `json:"records"`
}

type memoryRecord struct {
	Address    uint64       `json:"address"`
	Inode      uint64       `json:"inode"`
	Generation uint32       `json:"generation"`
	Label      labels.Label `json:"label"`
}

func bootID() (string, error) {
	id, err := os.ReadFile("/proc/sys/kernel/random/boot_id")
	return string(id), err
}

// SaveAll stores every record that would be lost with the maps, those of tmpfs
// included, so that the programs can be unloaded.
func (r *Registry) SaveAll() (err error) {
	if err := r.Flush(); err != nil {
		return err
	}
	r.carryLast()
	r.mu.Lock()
	defer r.mu.Unlock()
	var saved memory
	if saved.Boot, err = bootID(); err != nil {
		return err
	}
	err = errors.Join(r.flush(true), r.maps.EachRecord(func(record maps.Record) {
		// A pipe or socket is known only by its address, which another may get.
		if key := record.Key; !key.IsDurable() && key.Ino != 0 {
			saved.Records = append(saved.Records, memoryRecord{key.Subvolume, key.Ino, key.Generation, record.Label})
		}
	}))
	if err != nil || len(saved.Records) == 0 {
		return err
	}
	data, err := json.Marshal(saved)
	if err != nil {
		return err
	}
	return r.PutDocument(memoryDocument, data)
}

// loadMemory puts what SaveAll stored in this boot into new maps.
func (r *Registry) loadMemory(tx *store.Tx) error {
	data := tx.Document(memoryDocument)
	if data == nil || r.maps.Stats().Records > 0 {
		return nil
	}
	var saved memory
	if err := json.Unmarshal(data, &saved); err != nil {
		return fmt.Errorf("read the labels of tmpfs: %w", err)
	}
	if boot, err := bootID(); err != nil || boot != saved.Boot {
		return err
	}
	for _, record := range saved.Records {
		record.Label.Integrity &= r.maps.High() // an unload is how max_integrity is lowered
		key := maps.Key{Subvolume: record.Address, Ino: record.Inode, Generation: record.Generation}
		if err := r.loadRecord(key, record.Label); err != nil {
			return err
		}
	}
	return nil
}
