package labels

// Stricter returns the least label that protects an object as well as both a
// and b do. ccnr and ehole open an object, so one of them stays only if the
// other label has it too or protects nothing that it would open.
func Stricter(a, b Label) Label {
	both := Label{a.Join(b.Classification), a.Integrity | b.Integrity, a.Flags | b.Flags}
	for _, l := range [...]Label{a, b} {
		if l.Classification != (Classification{}) {
			both.Flags &^= (CCNR | EHole) &^ l.Flags
		} else if l.Integrity != Low {
			both.Flags &^= EHole &^ l.Flags
		}
	}
	return both
}
