package maps

import (
	"cmp"
	"fmt"
	"math/bits"
	"os"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// Sizes are the most entries that each shared table may hold. Zero stands for
// the host's default.
type Sizes struct {
	Threads, Objects, Records int
}

const (
	leastThreads = 1 << 15
	leastObjects = 1 << 15
	leastRecords = 2359296
	leastOwners  = 1 << 14

	// bytesPerEntry is a thread's kernel stack: no host has more threads than this allows.
	bytesPerEntry = 16 << 10
)

// ForThisHost fills in the defaults.
func (s Sizes) ForThisHost() (Sizes, error) {
	var info unix.Sysinfo_t
	if err := unix.Sysinfo(&info); err != nil {
		return s, fmt.Errorf("read the size of memory: %w", err)
	}
	text, err := os.ReadFile("/proc/sys/kernel/threads-max")
	if err != nil {
		return s, err
	}
	threadsMax, err := strconv.Atoi(strings.TrimSpace(string(text)))
	if err != nil {
		return s, fmt.Errorf("kernel.threads-max: %w", err)
	}
	return s.forHost(int(info.Totalram)*int(info.Unit), threadsMax), nil
}

// forHost makes one user's share of the threads larger than the kernel's own
// limit on all of them, unless that has been raised past what memory can hold.
func (s Sizes) forHost(memory, threadsMax int) Sizes {
	threads := max(leastThreads, powerOfTwo(min(4*threadsMax, memory/bytesPerEntry)))
	return Sizes{
		Threads: cmp.Or(s.Threads, threads),
		Objects: cmp.Or(s.Objects, max(leastObjects, threads/4)),
		Records: cmp.Or(s.Records, max(leastRecords, memory/bytesPerEntry)),
	}
}

// entries returns the size of each map that the agent sizes. Beside the objects,
// "notes" has room for the passing notes of threads, which nobody is charged for.
func (s Sizes) entries() map[string]uint32 {
	return map[string]uint32{
		bpfMapTasks:  uint32(s.Threads),
		bpfMapNotes:  uint32(powerOfTwo(s.Objects + max(s.Objects, s.Threads/4*3))),
		bpfMapOwners: uint32(max(leastOwners, s.Threads/8)),
	}
}

// powerOfTwo rounds up, as the kernel does with a hash map's buckets.
func powerOfTwo(n int) int { return 1 << bits.Len(uint(max(n, 1)-1)) }
