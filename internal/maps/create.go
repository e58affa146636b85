package maps

import (
	"runtime"

	"macagent/internal/labels"
)

// CreateAs gives a label to every object that this thread of the agent creates,
// until CreateAsAgent. If recorded, each gets a record whether it needs one or not.
func (m *Maps) CreateAs(label labels.Label, recorded bool) error {
	word, err := m.EncodeLabel(label)
	if err != nil {
		return err
	}
	if word |= uint32(bpfCallCREATE_AS_GIVEN); recorded {
		word |= uint32(bpfCallCREATE_AS_RECORDED)
	}
	return call(bpfCallCALL_CREATE_AS, uintptr(word))
}

// CreateAsAgent makes this thread's new files the agent's own again.
func CreateAsAgent() error { return call(bpfCallCALL_CREATE_AS, 0) }

// Creating runs work on a thread whose new files have the label, and are not the agent's own.
func (m *Maps) Creating(label labels.Label, work func() error) error {
	runtime.LockOSThread()
	defer func() {
		// Otherwise the thread stays locked, and so ends with its goroutine.
		if CreateAsAgent() == nil {
			runtime.UnlockOSThread()
		}
	}()
	if err := m.CreateAs(label, false); err != nil {
		return err
	}
	return work()
}
