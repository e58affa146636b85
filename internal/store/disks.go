package store

import (
	"bytes"
	"encoding/binary"
	"slices"

	"macagent/internal/labels"
)

// What is known of the copies that disks carry is kept among the documents, which
// a release that knows nothing of it still reads and verifies.
const (
	copyPrefix    = "copy/"
	backlogPrefix = "backlog/"
)

// Copy is what this database knows of the labels that a disk carries.
type Copy struct {
	// Database is the ID that the database had then. A restored one copies afresh.
	Database uint64
	Epoch    uint32
	// Serial is that of the disk's stamp, or 0 while every record has yet to be copied.
	Serial uint64
}

func nameFor(prefix string, id FilesystemID) []byte { return append([]byte(prefix), id[:]...) }

// Copy returns what PutCopy stored, or the zero value.
func (t *Tx) Copy(id FilesystemID) (c Copy) {
	_, _ = binary.Decode(t.tx.Bucket(documentBucket).Get(nameFor(copyPrefix, id)), binary.BigEndian, &c) // none leaves it zero
	return c
}

// PutCopy stores the state of a disk's copy.
func (t *Tx) PutCopy(id FilesystemID, c Copy) error {
	data, err := binary.Append(nil, binary.BigEndian, c)
	if err != nil {
		return err
	}
	return t.set(documentBucket, nameFor(copyPrefix, id), data)
}

// Backlog names a list of objects whose records have changed since they were copied to their disk.
type Backlog struct {
	name string
	// Relabels says that until they are copied, the disk may give an object too low a label.
	Relabels bool
}

// backlogKeySize is that of a key without its filesystem.
const backlogKeySize = 20

// AddBacklog stores a list of keys, which are all of one filesystem.
func (t *Tx) AddBacklog(keys []Key, relabels bool) error {
	if len(keys) == 0 {
		return nil
	}
	sequence, err := t.tx.Bucket(documentBucket).NextSequence()
	if err != nil {
		return err
	}
	data := make([]byte, 1, 1+backlogKeySize*len(keys))
	if relabels {
		data[0] = 1
	}
	for _, key := range keys {
		data = append(data, key.encode()[len(key.Filesystem):]...)
	}
	return t.set(documentBucket, append(nameFor(backlogPrefix, keys[0].Filesystem), number(sequence)...), data)
}

// Backlogs returns a filesystem's, the oldest first.
func (t *Tx) Backlogs(id FilesystemID) (list []Backlog) {
	prefix, cursor := nameFor(backlogPrefix, id), t.tx.Bucket(documentBucket).Cursor()
	for name, data := cursor.Seek(prefix); bytes.HasPrefix(name, prefix); name, data = cursor.Next() {
		list = append(list, Backlog{string(name), data[0] != 0})
	}
	return list
}

// BacklogKeys returns what AddBacklog was given.
func (t *Tx) BacklogKeys(b Backlog) (keys []Key) {
	id, data := []byte(b.name[len(backlogPrefix):][:len(FilesystemID{})]), t.tx.Bucket(documentBucket).Get([]byte(b.name))
	for rest := range slices.Chunk(data[min(1, len(data)):], backlogKeySize) {
		keys = append(keys, decodeKey(slices.Concat(id, rest)))
	}
	return keys
}

// DeleteBacklogs removes the lists.
func (t *Tx) DeleteBacklogs(list []Backlog) error {
	for _, b := range list {
		if err := t.set(documentBucket, []byte(b.name), nil); err != nil {
			return err
		}
	}
	return nil
}

// Filesystem returns what PutFilesystem stored.
func (t *Tx) Filesystem(id FilesystemID) (Filesystem, bool) {
	value := t.tx.Bucket(filesystemBucket).Get(id[:])
	if value == nil {
		return Filesystem{}, false
	}
	return decodeFilesystem(value), true
}

// DeleteFilesystem removes all that is known of a filesystem but its records.
func (t *Tx) DeleteFilesystem(id FilesystemID) error {
	if err := t.DeleteBacklogs(t.Backlogs(id)); err != nil {
		return err
	}
	if err := t.set(documentBucket, nameFor(copyPrefix, id), nil); err != nil {
		return err
	}
	return t.set(filesystemBucket, id[:], nil)
}

// KeysAfter returns up to limit keys of records that follow the given one on its filesystem.
func (t *Tx) KeysAfter(after Key, limit int) (keys []Key) {
	start, cursor := after.encode(), t.tx.Bucket(recordBucket).Cursor()
	for key, _ := cursor.Seek(start); bytes.HasPrefix(key, after.Filesystem[:]) && len(keys) < limit; key, _ = cursor.Next() {
		if !bytes.Equal(key, start) {
			keys = append(keys, decodeKey(key))
		}
	}
	return keys
}

// Labels returns the label in each key's record, or nil where there is none.
func (t *Tx) Labels(keys []Key) []*labels.Label {
	found := make([]*labels.Label, len(keys))
	for i, key := range keys {
		if label, exists := t.Record(key); exists {
			found[i] = &label
		}
	}
	return found
}
