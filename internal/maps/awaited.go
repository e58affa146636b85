package maps

import (
	"encoding/binary"
	"fmt"
)

// Awaited names a record that a task is waiting to see stored.
type Awaited struct {
	Key Key
	// Prompt says that it may be stored before its filesystem is synced.
	Prompt bool
	// Relabels says that it changes labels that may be cached.
	Relabels bool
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
		requests = append(requests, Awaited{request.Key, request.Prompt != 0, request.Relabels != 0})
		offset = next
	}
	return requests, offset, nil
}
