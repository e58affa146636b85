package maps

import "macagent/internal/labels"

// EachFilesystem calls visit with what the programs hold for each filesystem
// that has had a record. See PutFilesystem.
func (m *Maps) EachFilesystem(visit func(id FilesystemID, ceiling labels.Label, since uint64)) error {
	var id FilesystemID
	var entry bpfFilesystem
	entries := m.byName[bpfMapFilesystems].Iterate()
	for entries.Next(&id, &entry) {
		visit(id, m.DecodeLabel(entry.Ceiling), entry.Since)
	}
	return entries.Err()
}
