package event

import "cmp"

// ContainerID returns the innermost run of exactly 64 hex digits in a cgroup's
// path, which is how Docker, Podman, containerd and CRI-O name theirs.
func ContainerID(cgroup string) string {
	const size = 64
	end := len(cgroup)
	for i := end - 1; i >= -1 && end >= size; i-- {
		if i >= 0 && (cgroup[i] >= '0' && cgroup[i] <= '9' || cgroup[i] >= 'a' && cgroup[i] <= 'f') {
			continue
		}
		if end-i-1 == size {
			return cgroup[i+1 : end]
		}
		end = i
	}
	return ""
}

// ContainerID names the container that the event is about, or in which it happened.
func (e *Event) ContainerID() string { return cmp.Or(e.Container, ContainerID(e.Process.Cgroup)) }
