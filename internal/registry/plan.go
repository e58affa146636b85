package registry

import (
	"errors"
	"fmt"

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
}

// target is the object that a Change names.
type target struct {
	Change
	object  maps.Object
	want    labels.Label
	objects int
	// covered is set once a recursive change has dealt with its entries.
	covered bool
	asked   map[[2]labels.Label]bool
	// lastAsked spares most entries of a tree the look-up.
	lastAsked [2]labels.Label
}

// plan works out the edits for a set of changes without making any.
type plan struct {
	maps    *maps.Maps
	targets map[maps.Key]*target
	edits   map[maps.Key]edit
	since   map[maps.FilesystemID]uint64
	// relabels counts the objects whose label is to change.
	relabels int
	listing  [8192]byte
}

// needsRecord reports whether the object needs one to have the label, in a
// directory that has the given one.
func needsRecord(object *maps.Object, label, directory labels.Label) bool {
	if object.Links > 1 && !object.IsDir() {
		// Its other names may be anywhere, so it does without only while all is unlabelled.
		var none labels.Label
		return object.Recorded || label != none || object.Own != none || labels.Inherited(directory, false) != none
	}
	return labels.NeedsRecord(label, directory, object.IsDir()) || object.Unsure
}

// set plans to give the object the label.
func (p *plan) set(object *maps.Object, label labels.Label, needed bool) {
	if label != object.Own {
		p.relabels++
	}
	// Another name of the same file may have needed the record already.
	if !needed && object.Recorded {
		earlier, seen := p.edits[object.Key]
		needed = seen && !earlier.redundant
	}
	if needed || object.Recorded {
		p.edits[object.Key] = edit{old: object.Own, next: label, recorded: object.Recorded, redundant: !needed}
	}
}

// keep plans to leave the object's label as it is while its directory's changes.
func (p *plan) keep(object *maps.Object, directory labels.Label) {
	if _, planned := p.edits[object.Key]; planned || p.targets[object.Key] != nil {
		return
	}
	if object.Recorded || needsRecord(object, object.Own, directory) {
		p.edits[object.Key] = edit{old: object.Own, next: object.Own, recorded: object.Recorded}
	}
}

// setTarget plans the edit of the object that the change names. alone says that
// no other change can alter its directory's label.
func (p *plan) setTarget(t *target, alone bool) {
	object := &t.object
	needed := t.want != labels.Label{}
	switch object.Kind { //nolint:exhaustive // the others have no directory to take a label from
	case maps.Durable, maps.Memory, maps.Overlay:
		// In a directory that could have lost records, one shows that the label is meant.
		needed = needsRecord(object, t.want, object.Parent) || labels.RecordsNewEntries(object.Parent) ||
			object.Links == 0 || object.Kind == maps.Overlay || object.Key.IsSubvolume() ||
			!alone && (object.Recorded || !object.IsRoot)
	}
	p.set(object, t.want, needed)
	if e, ok := p.edits[object.Key]; ok && object.IsDir() && !t.Recursive {
		e.lowered = !t.want.Dominates(object.Own.Classification)
		p.edits[object.Key] = e
	}
	p.since[object.Key.Fs] = object.Transaction
	t.objects++
}

// authorize asks once for each pair of labels.
func (t *target) authorize(old, next labels.Label) error {
	pair := [2]labels.Label{old, next}
	if t.Authorize == nil || len(t.asked) > 0 && pair == t.lastAsked {
		return nil
	}
	if t.lastAsked = pair; t.asked[pair] {
		return nil
	}
	t.asked[pair] = true
	return t.Authorize(old, next)
}

// check refuses a change that the object cannot take.
func (t *target) check() error {
	object := &t.object
	switch object.Kind {
	case maps.Durable, maps.Memory, maps.Anonymous:
	case maps.OneLabel:
		if object.SeveralSources {
			return errors.New("the kernel treats this mount and another from the same server as one filesystem, " +
				"so they cannot be labelled apart: mount each with nosharecache (NFS), nosharesock (SMB) or noshare (Ceph)")
		}
		if !object.IsRoot || !t.Recursive {
			return errors.New("files on this filesystem have no identity that lasts, so one label covers all of it: " +
				"use -R on the top of its mount")
		}
		if t.want.Flags&^(labels.SSI|labels.IInh) != 0 || t.Label.Flags&labels.EHole != 0 {
			return errors.New("one label covers all of this filesystem, so it cannot have the flags ccnr or ehole")
		}
	case maps.Overlay:
		if object.IsDir() {
			return errors.New("a directory on an overlay merges several: label it in its layer")
		}
	case maps.Clone:
		return errors.New("another mounted filesystem has the same UUID, so this copy is read as that one's highest label: " +
			"unmount the other, or give this one a new UUID")
	case maps.Unreadable:
		return errors.New("files on this filesystem cannot be identified with this kernel")
	default:
		return errors.New("the kernel decides the labels on this filesystem")
	}
	if !t.Recursive && t.want != t.Label {
		return fmt.Errorf("the flags of %s do not fit it: ccnr and iinh are for directories, ehole for anything else", t.Label)
	}
	if object.Guard > maps.GuardAnchor && t.want != object.Own && t.want.Classification != object.Label.Classification {
		return fmt.Errorf("it belongs to the agent and stays %s", object.Label)
	}
	if !object.Assignable && t.want != object.Label && t.want != object.Own {
		return fmt.Errorf("this device has the built-in label %s", object.Label)
	}
	return t.authorize(object.Own, t.want)
}
