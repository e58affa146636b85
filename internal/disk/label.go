package disk

import (
	"bytes"
	"encoding/binary"
	"errors"

	"golang.org/x/sys/unix"

	"macagent/internal/labels"
	"macagent/internal/maps"
)

const labelAttribute = "trusted.macagent.label"

// A label's attribute fits in the inode: the epoch (4 bytes), level, integrity,
// flags, categories (8) and btrfs subvolume (8). Numbers are big-endian.
const labelSize = 23

var errBadLabel = errors.New("its attribute " + labelAttribute + " is damaged")

func encodeLabel(epoch uint32, subvolume uint64, label labels.Label) []byte {
	data := binary.BigEndian.AppendUint32(make([]byte, 0, labelSize), epoch)
	data = append(data, label.Level, byte(label.Integrity), byte(label.Flags))
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(data, uint64(label.Categories)), subvolume)
}

// decodeLabel passes over what is left from another epoch, and what a snapshot
// has copied from its original: neither is a record.
func decodeLabel(data []byte, epoch uint32, subvolume uint64) (label labels.Label, found bool, err error) {
	if len(data) != labelSize || labels.Flags(data[6])&^labels.AllFlags != 0 {
		return label, false, errBadLabel
	}
	written := binary.BigEndian.Uint64(data[15:])
	if binary.BigEndian.Uint32(data) != epoch || written != subvolume && written != 0 && subvolume != 0 {
		return label, false, nil
	}
	label.Level, label.Integrity, label.Flags = data[4], labels.Integrity(data[5]), labels.Flags(data[6])
	label.Categories = labels.Categories(binary.BigEndian.Uint64(data[7:]))
	return label, true, nil
}

// ReadLabel returns the label that the object behind fd carries, if any.
func ReadLabel(fd int, key maps.Key, epoch uint32) (labels.Label, bool, error) {
	var data [labelSize]byte
	size, err := unix.Getxattr(pathOf(fd), labelAttribute, data[:])
	switch {
	case errors.Is(err, unix.ENODATA), errors.Is(err, unix.EOPNOTSUPP): // the latter where a snapshot has left a subvolume out
		return labels.Label{}, false, nil
	case errors.Is(err, unix.ERANGE):
		return labels.Label{}, false, errBadLabel
	case err != nil:
		return labels.Label{}, false, err
	}
	return decodeLabel(data[:size], epoch, key.Subvolume)
}

// WriteLabel has the object carry the label, or none if it is nil, and reports
// whether that took a write.
func (d *Disk) WriteLabel(key maps.Key, epoch uint32, label *labels.Label) (written bool, err error) {
	fd, err := d.OpenObject(key)
	if fd < 0 {
		return false, err
	}
	defer unix.Close(fd)
	path := pathOf(fd)
	var old [labelSize]byte
	size, err := unix.Getxattr(path, labelAttribute, old[:])
	if label == nil {
		if errors.Is(err, unix.ENODATA) {
			return false, nil
		}
		err = unix.Removexattr(path, labelAttribute)
		return err == nil, err
	}
	data := encodeLabel(epoch, key.Subvolume, *label)
	if err == nil && bytes.Equal(old[:size], data) {
		return false, nil
	}
	err = unix.Setxattr(path, labelAttribute, data, 0)
	return err == nil, err
}
