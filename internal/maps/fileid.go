package maps

import "golang.org/x/sys/unix"

// FileID says which file a denial was about, whatever the process called it.
// It is zero in events of programs that do not report it.
type FileID struct {
	Inode              uint64
	Device, Generation uint32
}

// StatDevice returns the device of the file's superblock in the form of stat(2).
func (id FileID) StatDevice() uint64 {
	const minorBits = 20
	return unix.Mkdev(id.Device>>minorBits, id.Device&(1<<minorBits-1))
}
