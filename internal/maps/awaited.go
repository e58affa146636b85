package maps

import (
	"encoding/binary"
	"fmt"

	"macagent/internal/abi"
	"macagent/internal/labels"
)

// Awaited names a record that a task is waiting to see stored.
type Awaited struct {
	Key Key
	// Prompt says that it may be stored before its filesystem is synced.
	Prompt bool
	// Relabels says that it changes labels that may be cached.
	Relabels bool
	// Look and Unmount name no record: see enum request_reason in bpf/abi/types.h.
	Look, Unmount bool
	// Gain, if not zero, is what all below the directory is to be given.
	Gain labels.Label
	// Stray, if not zero, is all that the request is about.
	Stray Stray
}

// Stray is a process of a container that the agent has not been told of.
type Stray struct {
	Cgroup uint64
	PID    uint32
}

// AwaitedRing holds the waiting tasks' requests. They go on when theirs is released.
type AwaitedRing struct{ *Ring }

// OpenAwaited maps the requests into memory.
func (m *Maps) OpenAwaited() (AwaitedRing, error) {
	ring, err := m.openRing(bpfMapAwaited)
	return AwaitedRing{ring}, err
}

// Pending returns the requests that are complete, and the offset that releases them.
func (r AwaitedRing) Pending() (requests []Awaited, end uint64, err error) {
	offset, limit := r.Bounds()
	for offset < limit {
		data, next := r.At(offset)
		if next == offset {
			break
		}
		var request bpfStoreRequest
		if _, err := binary.Decode(data, binary.NativeEndian, &request); err != nil {
			return nil, 0, fmt.Errorf("read a request to store a label: %w", err)
		}
		if offset = next; request.Reasons&abi.RequestVerdict != 0 {
			requests = append(requests, Awaited{Stray: Stray{request.Key.Ino, request.Key.Generation}})
			continue
		}
		requests = append(requests, Awaited{
			Key: request.Key, Prompt: request.Prompt != 0, Relabels: request.Reasons&abi.RequestRelabels != 0,
			Look: request.Reasons&abi.RequestLook != 0, Unmount: request.Reasons&abi.RequestUnmount != 0,
			Gain: labels.Label{
				Integrity: labels.Integrity(request.Reasons >> bpfWordINTEGRITY_SHIFT), Flags: labels.Flags(request.Reasons >> bpfWordTOP_SHIFT),
			},
		})
	}
	return requests, offset, nil
}
