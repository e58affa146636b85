package maps

import (
	"errors"
	"fmt"
	"sync/atomic"

	"macagent/internal/labels"
)

// ErrTooManyClasses means that the table of classifications is full.
var ErrTooManyClasses = errors.New("too many distinct classifications")

// builtInClasses are the unclassified one and the highest.
const builtInClasses = uint32(bpfWordCLASS_TOP) + 1

const (
	userFlags      = labels.CCNR | labels.EHole | labels.IInh | labels.SSI
	userPrivileges = labels.Privileges(bpfPrivilegePRIV_ALL >> bpfWordTOP_SHIFT)
)

func (m *Maps) indexClasses() {
	if m.shared.Settings.Classes == 0 {
		m.shared.Classes[bpfWordCLASS_TOP].Level = 255
		m.shared.Classes[bpfWordCLASS_TOP].Categories = uint64(labels.AllCategories)
		m.shared.Settings.Classes = builtInClasses
	}
	// An earlier agent may have loaded labels and died before Arm.
	m.classified = m.shared.Settings.Classes > builtInClasses || m.shared.Settings.OneLabelFilesystems != 0
	m.classIDs = make(map[labels.Classification]uint32, m.shared.Settings.Classes)
	for id := range m.shared.Settings.Classes {
		m.classIDs[m.DecodeLabel(id).Classification] = id
	}
}

func (m *Maps) intern(class labels.Classification) (uint32, error) {
	m.classMu.Lock()
	defer m.classMu.Unlock()
	id, known := m.classIDs[class]
	if !known {
		id = m.shared.Settings.Classes
		if int(id) == len(m.shared.Classes) {
			return 0, fmt.Errorf("%w: the limit is %d, and a reboot frees those no longer in use", ErrTooManyClasses, id)
		}
		m.shared.Classes[id].Level = uint64(class.Level)
		m.shared.Classes[id].Categories = uint64(class.Categories)
		atomic.StoreUint32(&m.shared.Settings.Classes, id+1)
		m.classIDs[class] = id
	}
	if id != 0 {
		m.classified = true
		if m.armed {
			atomic.OrUint32(&m.shared.Settings.LabelsDiffer, differLabels)
		}
	}
	return id, nil
}

func (m *Maps) encode(label labels.Label, top uint8) (uint32, error) {
	id, err := m.intern(label.Classification)
	return id | uint32(label.Integrity)<<bpfWordINTEGRITY_SHIFT | uint32(top)<<bpfWordTOP_SHIFT, err
}

// EncodeLabel returns the kernel's word for an object's label. It fails with
// ErrTooManyClasses.
func (m *Maps) EncodeLabel(label labels.Label) (uint32, error) {
	return m.encode(label, uint8(label.Flags&userFlags))
}

// EncodeSubject returns the kernel's word for a subject. It fails with
// ErrTooManyClasses.
func (m *Maps) EncodeSubject(subject labels.Subject) (uint32, error) {
	return m.encode(subject.Label, uint8(subject.Privileges&userPrivileges))
}

// DecodeLabel returns the label in an object's word.
func (m *Maps) DecodeLabel(word uint32) labels.Label {
	class := &m.shared.Classes[word&uint32(bpfWordCLASS_MASK)]
	return labels.Label{
		Classification: labels.Classification{Level: uint8(class.Level), Categories: labels.Categories(class.Categories)},
		Integrity:      labels.Integrity(word >> bpfWordINTEGRITY_SHIFT),
		Flags:          labels.Flags(word>>bpfWordTOP_SHIFT) & userFlags,
	}
}

// DecodeSubject returns the subject in a task's word.
func (m *Maps) DecodeSubject(word uint32) labels.Subject {
	return labels.Subject{
		Label:      m.DecodeLabel(word & uint32(bpfWordLABEL_MASK)),
		Privileges: labels.Privileges(word>>bpfWordTOP_SHIFT) & userPrivileges,
	}
}
