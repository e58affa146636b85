// Package holders lists what processes hold that no hook checks as it is used:
// mappings and watches. Either goes on working after its file is relabelled.
package holders

import (
	"bytes"
	"encoding/hex"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// Process is a directory of /proc. One that has ended holds nothing.
type Process string

// Processes returns every process but this one.
func Processes() ([]Process, error) {
	entries, err := os.ReadDir("/proc")
	var all []Process
	for _, entry := range entries {
		if pid, err := strconv.Atoi(entry.Name()); err == nil && pid != os.Getpid() {
			all = append(all, Process("/proc/"+entry.Name()))
		}
	}
	return all, err
}

// PID returns the process's number.
func (p Process) PID() string { return filepath.Base(string(p)) }

// Name returns the name that the process gives itself.
func (p Process) Name() string { return strings.TrimSuffix(p.read("comm"), "\n") }

// read spares the calls that os.ReadFile adds, which double the time of a search.
func (p Process) read(name string) string {
	fd, err := unix.Open(string(p)+"/"+name, unix.O_RDONLY|unix.O_CLOEXEC, 0)
	if err != nil {
		return ""
	}
	defer unix.Close(fd)
	var text bytes.Buffer
	for {
		text.Grow(bytes.MinRead)
		room := text.AvailableBuffer()
		n, err := unix.Read(fd, room[:cap(room)])
		if err != nil || n == 0 {
			return text.String()
		}
		text.Write(room[:n])
	}
}

// Mapping is a file in a process's memory.
type Mapping struct {
	// Link leads to the file.
	Link string
	// File is the same for all mappings of one file by one name.
	File   string
	Shared bool
}

// Mappings returns the files that the process has mapped. A kernel thread has none.
func (p Process) Mappings() []Mapping { return parseMappings(string(p), p.read("maps")) }

func parseMappings(dir, text string) (mappings []Mapping) {
	for line := range strings.Lines(text) {
		fields := strings.SplitN(line, " ", 4) // range, permissions, offset; device, inode and name
		if len(fields) < 4 || strings.HasPrefix(fields[3], "00:00 0 ") {
			continue
		}
		from, to, _ := strings.Cut(fields[0], "-")
		mappings = append(mappings, Mapping{
			Link:   dir + "/map_files/" + unpadded(from) + "-" + unpadded(to),
			File:   fields[3],
			Shared: strings.HasSuffix(fields[1], "s"),
		})
	}
	return mappings
}

func unpadded(number string) string {
	return strings.TrimLeft(number[:len(number)-1], "0") + number[len(number)-1:]
}

// Writes reports whether the mapping can change the file, at once or after mprotect.
func (m Mapping) Writes() bool {
	var link unix.Stat_t
	return m.Shared && unix.Lstat(m.Link, &link) == nil && link.Mode&unix.S_IWUSR != 0
}

// Watch is an inotify watch, or a fanotify mark on one file or directory.
type Watch struct {
	Device, Inode uint64
	// Handle is nil on a filesystem that gives none.
	Handle *unix.FileHandle
}

// Watches returns what the process watches.
func (p Process) Watches() (watches []Watch) {
	descriptors, _ := os.ReadDir(string(p) + "/fd") // it may have ended
	for _, fd := range descriptors {
		target, _ := os.Readlink(string(p) + "/fd/" + fd.Name()) // or closed this
		if target == "anon_inode:inotify" || target == "anon_inode:[fanotify]" {
			watches = append(watches, parseWatches(p.read("fdinfo/"+fd.Name()))...)
		}
	}
	return watches
}

func parseWatches(text string) (watches []Watch) {
	for line := range strings.Lines(text) {
		fields := map[string]string{}
		for field := range strings.FieldsSeq(line) {
			name, value, _ := strings.Cut(field, ":")
			fields[name] = value
		}
		inode, inodeErr := strconv.ParseUint(fields["ino"], 16, 64)
		device, deviceErr := strconv.ParseUint(fields["sdev"], 16, 32)
		if inodeErr != nil || deviceErr != nil {
			continue
		}
		const minorBits = 20 // as the kernel packs a device number for itself
		watch := Watch{Device: unix.Mkdev(uint32(device>>minorBits), uint32(device&(1<<minorBits-1))), Inode: inode}
		kind, kindErr := strconv.ParseInt(fields["fhandle-type"], 16, 32)
		if handle, err := hex.DecodeString(fields["f_handle"]); err == nil && kindErr == nil {
			watch.Handle = new(unix.NewFileHandle(int32(kind), handle))
		}
		watches = append(watches, watch)
	}
	return watches
}
