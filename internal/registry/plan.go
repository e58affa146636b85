package registry

import (
	"bytes"
	"errors"
	"fmt"

	"macagent/internal/labels"
	"macagent/internal/maps"
)

// target is the object that a Change names.
type target struct {
	Change
	object  maps.Object
	want    labels.Label
	objects int
	changed int
	lowered labels.Lowered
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
	edits   edits
	since   map[maps.FilesystemID]uint64
	// relabels counts the objects whose label is to change.
	relabels int
	// linked holds the files with several names that have been counted as lowered.
	linked map[maps.Key]bool
	// below is the way from the target that is being walked to the object in hand.
	below   [][]byte
	listing [8192]byte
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

// wantFor returns the label that the change gives to an object.
func (c *Change) wantFor(object *maps.Object) labels.Label {
	if c.AtLeast {
		return labels.Raised(object.Own, c.Label, object.IsDir())
	}
	return c.Keep.Apply(object.Own, c.Label).For(object.IsDir())
}

// shown is the label to report: the one asked for, with what the object named keeps.
func (t *target) shown() labels.Label { return t.Keep.Apply(t.object.Own, t.Label) }

// set plans to give the object the label.
func (p *plan) set(t *target, object *maps.Object, label labels.Label, needed bool) error {
	t.objects++
	if needed || object.Recorded {
		lowered := object == &t.object && object.IsDir() && !t.Recursive && !label.Dominates(object.Own.Classification)
		p.edits.add(object.Key, edit{old: object.Own, next: label, recorded: object.Recorded, redundant: !needed, lowered: lowered})
	}
	if label == object.Own {
		return nil
	}
	p.relabels++
	t.changed++
	if !labels.Lowers(object.Own, label) {
		return nil
	}
	if object.Links > 1 && !object.IsDir() {
		if p.linked[object.Key] {
			return nil
		}
		p.linked[object.Key] = true
	}
	if t.lowered.Count(object.Own, label); t.Lowering == nil {
		return nil
	}
	return t.Lowering(string(bytes.Join(p.below, []byte("/"))), object.Own, label)
}

// keep plans to leave the object's label as it is while its directory's changes.
func (p *plan) keep(object *maps.Object, directory labels.Label) {
	if p.targets[object.Key] == nil && (object.Recorded || needsRecord(object, object.Own, directory)) {
		p.edits.add(object.Key, edit{old: object.Own, next: object.Own, recorded: object.Recorded, bystander: true})
	}
}

// setTarget plans the edit of the object that the change names. alone says that
// no other change can alter its directory's label.
func (p *plan) setTarget(t *target, alone bool) error {
	object := &t.object
	needed := t.want != labels.Label{}
	switch object.Kind { //nolint:exhaustive // the others have no directory to take a label from
	case maps.Durable, maps.Memory, maps.Overlay:
		// In a directory that could have lost records, one shows that the label is meant.
		needed = needsRecord(object, t.want, object.Parent) || labels.RecordsNewEntries(object.Parent) ||
			object.Links == 0 || object.Kind == maps.Overlay || object.Key.IsSubvolume() ||
			!alone && (object.Recorded || !object.IsRoot)
	}
	p.since[object.Key.Fs] = object.Transaction
	return p.set(t, object, t.want, needed)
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

var errClone = errors.New("another mounted filesystem has the same UUID, so this copy is read as that one's highest label: " +
	"unmount the other, or give this one a new UUID")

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
		return errClone
	case maps.Closed:
		return maps.ErrDiskClosed
	case maps.Unreadable:
		return errors.New("files on this filesystem cannot be identified with this kernel")
	default:
		return errors.New("the kernel decides the labels on this filesystem")
	}
	if !t.Recursive && t.Label.For(object.IsDir()) != t.Label {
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
