package maps

import (
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"macagent/internal/labels"
)

// Engines is what the programs know of the host's container engines.
type Engines struct {
	HostRoot Object
	// Places says that some container has one, Default that the policy labels
	// every container, and Docker that Docker can start one at a label.
	Places, Default, Docker bool
}

// SetEngines replaces it.
func (m *Maps) SetEngines(e Engines) error {
	value := bpfEngineState{HostRoot: e.HostRoot.inode}
	for flag, set := range map[bpfEnginesFlag]bool{
		bpfEnginesFlagENGINES_PLACES: e.Places, bpfEnginesFlagENGINES_DEFAULT: e.Default, bpfEnginesFlagENGINES_DOCKER: e.Docker,
	} {
		if set {
			value.Flags |= uint64(flag)
		}
	}
	return m.byName[bpfMapEngines].Put(uint32(0), &value)
}

// BindContainer makes a trusted task become the subject when it executes a
// program in or below the cgroup, under a root other than the host's.
func (m *Maps) BindContainer(cgroup uint64, subject labels.Subject) error {
	word, err := m.EncodeSubject(subject)
	if err != nil {
		return err
	}
	atomic.OrUint32(&m.shared.Settings.LabelsDiffer, differLabels)
	return m.putContainer(cgroup, word)
}

// AdmitContainer lets a container keep its engine's label.
func (m *Maps) AdmitContainer(cgroup uint64) error {
	return m.putContainer(cgroup, uint32(bpfVerdictCONTAINER_PLAIN))
}

// RefuseContainer makes every exec fail in a container.
func (m *Maps) RefuseContainer(cgroup uint64) error {
	return m.putContainer(cgroup, uint32(bpfVerdictCONTAINER_REFUSED))
}

func (m *Maps) putContainer(cgroup uint64, word uint32) error {
	table := m.byName[bpfMapContainers]
	err := m.rewrite(table, &cgroup, word, ebpf.UpdateAny)
	if errors.Is(err, unix.E2BIG) {
		return fmt.Errorf("%d containers are running, which is the limit", table.MaxEntries())
	}
	return err
}

// ForgetContainer is for a cgroup that has gone.
func (m *Maps) ForgetContainer(cgroup uint64) error {
	return m.byName[bpfMapContainers].Delete(&cgroup)
}

// Containers returns the cgroups that the programs know, and whether each has a label.
func (m *Maps) Containers() (map[uint64]bool, error) {
	words, err := readAll[uint64](m.byName[bpfMapContainers])
	labelled := map[uint64]bool{}
	for cgroup, word := range words {
		labelled[cgroup] = word&uint32(bpfVerdictCONTAINER_PLAIN|bpfVerdictCONTAINER_REFUSED) == 0
	}
	return labelled, err
}

// Mute drops all that a process sends to the journal's own socket, for as long as it lives.
func (m *Maps) Mute(pid uint32) error {
	return m.rewrite(m.byName[bpfMapMuted], &pid, uint32(0), ebpf.UpdateAny)
}
