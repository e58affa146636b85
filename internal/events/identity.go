package events

import (
	"encoding/binary"
	"fmt"
	"math"
	"os"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"macagent/internal/accounts"
	"macagent/internal/events/event"
)

const (
	identityLifetime = time.Minute
	maxIdentities    = 1024

	// kernfsHandle is FILEID_KERNFS: a file handle that is a cgroup's id.
	kernfsHandle = 0xfe
)

var cgroupMounts = []string{"/sys/fs/cgroup", "/sys/fs/cgroup/unified"}

// identities turns the numbers the kernel reports into names. It is for one
// goroutine.
type identities struct {
	users   map[uint32]string
	cgroups map[uint64]string
	since   time.Time
}

// expire forgets old answers. Call it once a batch.
func (c *identities) expire() {
	if time.Since(c.since) > identityLifetime || len(c.users)+len(c.cgroups) > maxIdentities {
		*c = identities{map[uint32]string{}, map[uint64]string{}, time.Now()}
	}
}

func (c *identities) fill(p *event.Process) {
	p.User = remembered(c.users, p.UID, userName)
	p.LoginUser = remembered(c.users, p.LoginUID, userName)
	p.Cgroup = remembered(c.cgroups, p.CgroupID, cgroupPath)
}

func remembered[K comparable](cache map[K]string, key K, lookUp func(K) string) string {
	value, known := cache[key]
	if !known {
		value = lookUp(key)
		cache[key] = value
	}
	return value
}

func userName(uid uint32) string {
	if uid == event.NoLoginUID {
		return ""
	}
	return accounts.UserName(uid)
}

// cgroupPath finds a cgroup by its id, which works after the process has gone
// and cannot be misled by a reused pid. It is empty if the cgroup is gone too.
func cgroupPath(id uint64) string {
	for _, mount := range cgroupMounts {
		if path, err := pathOfHandle(mount, id); err == nil {
			return "/" + strings.TrimPrefix(strings.TrimPrefix(path, mount), "/")
		}
	}
	return ""
}

func pathOfHandle(mount string, id uint64) (string, error) {
	root, err := unix.Open(mount, unix.O_RDONLY|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	if err != nil {
		return "", err
	}
	defer unix.Close(root)
	var fs unix.Statfs_t
	if err := unix.Fstatfs(root, &fs); err != nil || fs.Type != unix.CGROUP2_SUPER_MAGIC {
		return "", unix.ENOTSUP
	}
	handle := unix.NewFileHandle(kernfsHandle, binary.NativeEndian.AppendUint64(nil, id))
	fd, err := unix.OpenByHandleAt(root, handle, unix.O_PATH|unix.O_CLOEXEC)
	if err != nil {
		return "", err
	}
	defer unix.Close(fd)
	return os.Readlink("/proc/self/fd/" + strconv.Itoa(fd))
}

// describe fills in what /proc knows of a process that is waiting for the
// agent's answer, or of the agent itself if the pid is zero.
func describe(p *event.Process) {
	if p.PID == 0 {
		*p = self()
	}
	dir := fmt.Sprintf("/proc/%d/", p.PID)
	if p.Executable == "" {
		p.Executable, _ = os.Readlink(dir + "exe") // empty if it has gone
	}
	stat, _ := os.ReadFile(dir + "stat")
	// The name is in brackets and may itself hold any.
	left, right := strings.IndexByte(string(stat), '('), strings.LastIndexByte(string(stat), ')')
	if left < 0 || right < left {
		return
	}
	if p.Name == "" {
		p.Name = string(stat[left+1 : right])
	}
	if fields := strings.Fields(string(stat[right+1:])); p.PPID == 0 && len(fields) > 1 {
		p.PPID = parseID(fields[1], 0)
	}
}

func self() event.Process {
	login, _ := os.ReadFile("/proc/self/loginuid") // absent without CONFIG_AUDIT
	p := event.Process{PID: uint32(os.Getpid()), UID: uint32(os.Getuid()), LoginUID: parseID(string(login), event.NoLoginUID)}
	memberships, _ := os.ReadFile("/proc/self/cgroup")
	for line := range strings.Lines(string(memberships)) {
		path, unified := strings.CutPrefix(strings.TrimSuffix(line, "\n"), "0::")
		for _, mount := range cgroupMounts {
			// A cgroup's id is its inode number.
			var stat unix.Stat_t
			if unified && unix.Stat(mount+path+"/cgroup.procs", &stat) == nil && unix.Stat(mount+path, &stat) == nil {
				p.CgroupID = stat.Ino
			}
		}
	}
	return p
}

func parseID(text string, otherwise uint32) uint32 {
	n, err := strconv.ParseUint(text, 10, 64)
	if err != nil || n > math.MaxUint32 {
		return otherwise
	}
	return uint32(n)
}
