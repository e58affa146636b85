package registry

import (
	"cmp"
	"iter"
	"slices"

	"macagent/internal/labels"
	"macagent/internal/maps"
)

// edit is what has to happen to one object's record.
type edit struct {
	old, next labels.Label
	recorded  bool // it has a record now
	redundant bool // once everything is relabelled, it can do without one
	// lowered marks a directory, relabelled alone, whose new classification
	// does not dominate its old one.
	lowered bool
	// bystander marks an object that only keeps its label, so any other edit wins.
	bystander bool
}

// edits holds an edit for each of perhaps millions of objects, in 24 bytes
// each: nearly all share their filesystem and their edit with many others.
type edits struct {
	list    []packedEdit
	volumes interned[maps.Key] // with no inode number or generation
	kinds   interned[edit]
}

type packedEdit struct {
	ino                             uint64
	generation, volume, kind, order uint32
}

// interned numbers the distinct values that it is given.
type interned[T comparable] struct {
	values  []T
	numbers map[T]uint32
}

func (in *interned[T]) number(value T) uint32 {
	number, known := in.numbers[value]
	if !known {
		if in.numbers == nil {
			in.numbers = map[T]uint32{}
		}
		number = uint32(len(in.values))
		in.values, in.numbers[value] = append(in.values, value), number
	}
	return number
}

func (es *edits) add(key maps.Key, e edit) {
	volume := es.volumes.number(maps.Key{Fs: key.Fs, Subvolume: key.Subvolume})
	es.list = append(es.list, packedEdit{key.Ino, key.Generation, volume, es.kinds.number(e), uint32(len(es.list))})
}

func comparePacked(a, b packedEdit) int {
	return cmp.Or(cmp.Compare(a.volume, b.volume), cmp.Compare(a.ino, b.ino), cmp.Compare(a.generation, b.generation))
}

// finish sorts the edits, and leaves one for an object that was met by several names.
func (es *edits) finish() {
	slices.SortFunc(es.list, func(a, b packedEdit) int { return cmp.Or(comparePacked(a, b), cmp.Compare(a.order, b.order)) })
	merged := es.list[:0]
	for _, packed := range es.list {
		last := len(merged) - 1
		if last < 0 || comparePacked(merged[last], packed) != 0 {
			merged = append(merged, packed)
		} else if later := es.kinds.values[packed.kind]; !later.bystander {
			later.redundant = later.redundant && es.kinds.values[merged[last].kind].redundant
			merged[last].kind = es.kinds.number(later)
		}
	}
	es.list = merged
}

func (es *edits) all() iter.Seq2[maps.Key, edit] {
	return func(yield func(maps.Key, edit) bool) {
		for _, packed := range es.list {
			key := es.volumes.values[packed.volume]
			key.Ino, key.Generation = packed.ino, packed.generation
			if !yield(key, es.kinds.values[packed.kind]) {
				return
			}
		}
	}
}

// records yields what choose makes of each edit that it accepts.
func (es *edits) records(choose func(edit) (labels.Label, bool)) iter.Seq[maps.Record] {
	return func(yield func(maps.Record) bool) {
		for key, e := range es.all() {
			if label, chosen := choose(e); chosen && !yield(maps.Record{Key: key, Label: label}) {
				return
			}
		}
	}
}
