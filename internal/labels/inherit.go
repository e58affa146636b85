package labels

// These say where an object's label comes from. Their twins are in bpf/label/rule.h
// and raise.h.

// For returns the label with only the flags that fit a directory, or anything else.
func (l Label) For(directory bool) Label {
	l.Flags = l.Flags.For(directory)
	return l
}

// Inherited returns the label that an entry with no record takes from its directory.
func Inherited(directory Label, isDir bool) Label {
	directory.Flags &= SSI | IInh
	return directory.For(isDir)
}

// Created returns the label of an object that a subject makes in the directory.
func Created(subject Classification, directory Label, isDir bool) Label {
	label := Label{Classification: subject}
	if directory.Flags&IInh != 0 {
		label.Integrity, label.Flags = directory.Integrity, IInh.For(isDir)
	}
	return label
}

// Gain returns what an object gains when it takes the name of the one labelled
// replaced, or enters the directory from another. The one that does not apply is zero.
func Gain(replaced, directory Label) (gain Label) {
	if replaced.Flags&EHole == 0 { // whoever may replace such a file need not have its integrity
		gain = Label{Integrity: replaced.Integrity, Flags: replaced.Flags & (SSI | IInh)}
	}
	if directory.Flags&IInh != 0 && directory.Integrity != Low {
		gain = Raised(gain, Label{Integrity: directory.Integrity, Flags: IInh}, true)
	}
	return gain
}

// Raised returns the label with the integrity and the flags of by added.
func Raised(label, by Label, isDir bool) Label {
	label.Integrity |= by.Integrity
	label.Flags |= by.Flags.For(isDir)
	return label
}

// RecordsEveryEntry reports whether each entry of the directory gets a record,
// so that one without is known to have lost it.
func RecordsEveryEntry(directory Label) bool {
	return directory.Flags&CCNR != 0 && directory.Classification != Classification{}
}

// RecordsNewEntries reports whether a file created in the directory depends on
// a record for its integrity or flags.
func RecordsNewEntries(directory Label) bool {
	return Created(directory.Classification, directory, false) != Inherited(directory, false)
}

// NeedsRecord reports whether an entry of the directory needs a record to have the label.
func NeedsRecord(label, directory Label, isDir bool) bool {
	return label != Inherited(directory, isDir) || RecordsEveryEntry(directory)
}

// Bound returns the least label that is no easier to reach than either.
func Bound(a, b Label) Label {
	return Label{Classification: a.Join(b.Classification), Integrity: a.Integrity | b.Integrity, Flags: (a.Flags | b.Flags) & SSI}
}
