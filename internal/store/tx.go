package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc64"

	bolt "go.etcd.io/bbolt"

	"macagent/internal/labels"
)

// FilesystemID is a filesystem's UUID, or what stands in for one.
type FilesystemID [16]byte

// Key identifies an object.
type Key struct {
	Filesystem       FilesystemID
	Subvolume, Inode uint64
	Generation       uint32
}

// Filesystem is what is kept about a filesystem that has had labels.
type Filesystem struct {
	// Ceiling is the join of every label that it has held.
	Ceiling labels.Label
	// Since is the last btrfs transaction before its first label.
	Since uint64
}

// Tx is a transaction. Nothing that it returns refers to the database's memory.
type Tx struct {
	tx      *bolt.Tx
	digest  uint64
	changed bool
	touched int64 // records
}

var errUnchanged = errors.New("nothing to commit")

// View runs read in a read-only transaction.
func (s *Store) View(read func(*Tx) error) error {
	t := &Tx{}
	defer s.release(t)
	return s.db.View(func(tx *bolt.Tx) error {
		t.tx = tx
		return read(t)
	})
}

// Update runs write and makes all of its changes durable, or none of them.
func (s *Store) Update(write func(*Tx) error) error {
	t := &Tx{}
	defer s.release(t)
	err := s.db.Update(func(tx *bolt.Tx) error {
		meta := tx.Bucket(metaBucket)
		t.tx, t.digest = tx, numberIn(meta.Get(digestKey))
		if err := write(t); err != nil {
			return err
		}
		if !t.changed {
			return errUnchanged
		}
		return meta.Put(digestKey, number(t.digest))
	})
	if errors.Is(err, errUnchanged) {
		return nil
	}
	return err
}

var crcTable = crc64.MakeTable(crc64.ECMA)

// checksum is one entry's share of the digest, which is the sum of them all.
func checksum(bucket, key, value []byte) uint64 {
	return crc64.Update(crc64.Update(crc64.Checksum(bucket, crcTable), crcTable, key), crcTable, value)
}

func digestOf(tx *bolt.Tx) (digest uint64, complete bool) {
	for _, name := range dataBuckets {
		bucket := tx.Bucket(name)
		if bucket == nil {
			return 0, false
		}
		var previous []byte
		cursor := bucket.Cursor()
		for key, value := cursor.First(); key != nil; key, value = cursor.Next() {
			if bytes.Compare(previous, key) >= 0 {
				return 0, false
			}
			previous = key
			digest += checksum(name, key, value)
		}
	}
	return digest, true
}

// set stores a value, or removes the entry if value is empty.
func (t *Tx) set(name, key, value []byte) error {
	t.touched++
	bucket := t.tx.Bucket(name)
	bucket.FillPercent = 0.9 // records mostly arrive in order
	old := bucket.Get(key)
	if bytes.Equal(old, value) {
		return nil
	}
	t.changed = true
	if old != nil {
		t.digest -= checksum(name, key, old)
	}
	if len(value) == 0 {
		return bucket.Delete(key)
	}
	t.digest += checksum(name, key, value)
	return bucket.Put(key, value)
}

func (k Key) encode() []byte {
	data := append(make([]byte, 0, 36), k.Filesystem[:]...)
	data = binary.BigEndian.AppendUint64(data, k.Subvolume)
	data = binary.BigEndian.AppendUint64(data, k.Inode)
	return binary.BigEndian.AppendUint32(data, k.Generation)
}

func decodeKey(data []byte) Key {
	return Key{
		Filesystem: FilesystemID(data),
		Subvolume:  binary.BigEndian.Uint64(data[16:]),
		Inode:      binary.BigEndian.Uint64(data[24:]),
		Generation: binary.BigEndian.Uint32(data[32:]),
	}
}

const labelSize = 11

func encodeLabel(label labels.Label) []byte {
	return binary.BigEndian.AppendUint64([]byte{label.Level, byte(label.Integrity), byte(label.Flags)}, uint64(label.Categories))
}

func decodeLabel(data []byte) labels.Label {
	return labels.Label{
		Classification: labels.Classification{Level: data[0], Categories: labels.Categories(binary.BigEndian.Uint64(data[3:]))},
		Integrity:      labels.Integrity(data[1]),
		Flags:          labels.Flags(data[2]),
	}
}

// PutRecord stores an object's label. Many are stored fastest in key order.
func (t *Tx) PutRecord(key Key, label labels.Label) error {
	return t.set(recordBucket, key.encode(), encodeLabel(label))
}

// DeleteRecord removes an object's label, if it has one.
func (t *Tx) DeleteRecord(key Key) error { return t.set(recordBucket, key.encode(), nil) }

// Record returns an object's label, if it has one.
func (t *Tx) Record(key Key) (labels.Label, bool) {
	t.touched++
	value := t.tx.Bucket(recordBucket).Get(key.encode())
	if value == nil {
		return labels.Label{}, false
	}
	return decodeLabel(value), true
}

// EachRecord calls visit for every record, until it fails.
func (t *Tx) EachRecord(visit func(Key, labels.Label) error) error {
	return t.tx.Bucket(recordBucket).ForEach(func(key, value []byte) error {
		t.touched++
		return visit(decodeKey(key), decodeLabel(value))
	})
}

// PutFilesystem stores what is known of a filesystem.
func (t *Tx) PutFilesystem(id FilesystemID, filesystem Filesystem) error {
	return t.set(filesystemBucket, id[:], append(encodeLabel(filesystem.Ceiling), number(filesystem.Since)...))
}

func decodeFilesystem(value []byte) Filesystem {
	return Filesystem{Ceiling: decodeLabel(value), Since: numberIn(value[labelSize:])}
}

// EachFilesystem calls visit for every filesystem, until it fails.
func (t *Tx) EachFilesystem(visit func(FilesystemID, Filesystem) error) error {
	return t.tx.Bucket(filesystemBucket).ForEach(func(key, value []byte) error {
		return visit(FilesystemID(key), decodeFilesystem(value))
	})
}

// Document returns the bytes stored under a name, or nil.
func (t *Tx) Document(name string) []byte {
	return bytes.Clone(t.tx.Bucket(documentBucket).Get([]byte(name)))
}

// PutDocument stores bytes under a name; none removes it.
func (t *Tx) PutDocument(name string, data []byte) error {
	return t.set(documentBucket, []byte(name), data)
}

// Records counts the records.
func (t *Tx) Records() int {
	count := t.tx.Bucket(recordBucket).Stats().KeyN // which reads every page
	t.touched += int64(count)
	return count
}
