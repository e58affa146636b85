package archive

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
)

// The kernel keeps an ACL as a version and then entries of tag, permissions and id.
const (
	aclVersion   = 2
	aclStart     = 4
	aclEntrySize = 8

	tagOwner, tagUser, tagOwningGroup, tagGroup, tagMask, tagOther = 1, 2, 4, 8, 16, 32
)

var tagNames = map[uint16]string{
	tagOwner: "user", tagUser: "user", tagOwningGroup: "group", tagGroup: "group", tagMask: "mask", tagOther: "other",
}

type aclEntry struct {
	Tag, Permissions uint16
	ID               uint32
}

var errBadACL = errors.New("its ACL is malformed")

// formatACL writes the text that GNU tar and star read. A name has its number after it.
func (o *owners) formatACL(value []byte) (string, error) {
	entries := make([]aclEntry, max(len(value)-aclStart, 0)/aclEntrySize)
	if len(value) != aclStart+len(entries)*aclEntrySize {
		return "", errBadACL
	}
	if _, err := binary.Decode(value[aclStart:], binary.LittleEndian, entries); err != nil {
		return "", err
	}
	var items []string
	for _, e := range entries {
		permissions := []byte("rwx")
		for i := range permissions {
			if e.Permissions&(4>>i) == 0 {
				permissions[i] = '-'
			}
		}
		var who, number string
		if e.Tag == tagUser || e.Tag == tagGroup {
			who = strconv.FormatUint(uint64(e.ID), 10)
			if name := o.name(e.Tag == tagGroup, e.ID); name != "" && !strings.ContainsAny(name, ":,#\\ \t\n") {
				who, number = name, ":"+who
			}
		}
		items = append(items, tagNames[e.Tag]+":"+who+":"+string(permissions)+number)
	}
	return strings.Join(items, ","), nil
}

// parseACL returns the kernel's form, which the kernel checks further.
func (o *owners) parseACL(text string) ([]byte, error) {
	var entries []aclEntry
	for item := range strings.FieldsFuncSeq(text, func(r rune) bool { return r == ',' || r == '\n' }) {
		item, _, _ = strings.Cut(item, "#")
		if item = strings.TrimSpace(item); item == "" {
			continue
		}
		e, err := o.parseACLEntry(strings.Split(item, ":"))
		if err != nil {
			return nil, err
		}
		entries = append(entries, e)
	}
	slices.SortFunc(entries, func(a, b aclEntry) int { return cmp.Or(cmp.Compare(a.Tag, b.Tag), cmp.Compare(a.ID, b.ID)) })
	return binary.Append(binary.LittleEndian.AppendUint32(nil, aclVersion), binary.LittleEndian, entries)
}

func (o *owners) parseACLEntry(fields []string) (aclEntry, error) {
	e := aclEntry{ID: math.MaxUint32}
	if len(fields) < 3 || strings.Trim(fields[2], "rwx-") != "" {
		return e, errBadACL
	}
	for i, letter := range "rwx" {
		if strings.ContainsRune(fields[2], letter) {
			e.Permissions |= 4 >> i
		}
	}
	for _, tag := range []uint16{tagOwner, tagOwningGroup, tagMask, tagOther} {
		if tagNames[tag] == fields[0] {
			e.Tag = tag
		}
	}
	name := fields[1]
	switch {
	case e.Tag == 0 || name != "" && e.Tag >= tagMask:
		return e, errBadACL
	case name == "":
		return e, nil
	}
	e.Tag <<= 1 // from the owner's tag to that of a named one
	number := int64(-1)
	if id, err := strconv.ParseUint(name, 10, 32); err == nil {
		name, number = "", int64(id)
	} else if id, err := strconv.ParseUint(fields[len(fields)-1], 10, 32); err == nil {
		number = int64(id)
	}
	id := o.id(e.Tag == tagGroup, name, number)
	if id < 0 {
		return e, fmt.Errorf("its ACL names the %s %.100q, whom this host does not know", fields[0], name)
	}
	e.ID = uint32(id)
	return e, nil
}
