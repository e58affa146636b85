package astra

import (
	"cmp"
	"fmt"
	"math"
	"math/bits"
	"path/filepath"
	"strings"

	"macagent/internal/labels"
	"macagent/internal/policy"
)

// Parsec is what a copy of /etc/parsec says.
type Parsec struct {
	Names      *labels.Names
	Clearances map[string]policy.Clearance
	// Losses name what the policy cannot say, and Notes what else to know.
	Losses, Notes []string
}

// Astra's privileges, by bit, as far as they are known.
var privilegeNames = map[int]string{
	2: "setmac", 3: "chmac", 4: "ignmaclvl", 5: "ignmaccat", 6: "sig", 8: "priv_sock",
	9: "readsearch", 11: "mac_sock", 12: "unsafe_setxattr", 13: "ignmacint",
}

// ReadParsec reads a directory such as /etc/parsec.
func ReadParsec(dir string) (*Parsec, error) {
	p := &Parsec{Clearances: map[string]policy.Clearance{}}
	defined := labels.Definitions{Levels: map[string]uint8{}, Categories: map[string]labels.Categories{}}
	files := &fileSet{dir: dir, read: map[string]bool{}}
	err := cmp.Or(
		files.lines("mac_levels", "NAME:LEVEL", func(l *line) { define(l, defined.Levels, uint8(l.number(1, 10, math.MaxUint8))) }),
		files.lines("mac_categories", "NAME:MASK", func(l *line) { define(l, defined.Categories, labels.Categories(l.mask(1))) }),
		files.users("macdb", "USER:MINLEVEL:MINCATEGORIES:MAXLEVEL:MAXCATEGORIES", p.user(p.readRange)),
		files.users("micdb", "USER:INTEGRITY", p.user(p.readIntegrity)),
		files.users("capdb", "USER:LINUX:PARSEC", p.user(p.readPrivileges)),
		files.lines("privsock.conf", "PROGRAM", func(l *line) {
			p.lose(l, "a program cannot have a privilege; start %q with priv_sock", l.fields[0])
		}),
	)
	if err != nil {
		return nil, err
	}
	if len(defined.Levels)+len(defined.Categories)+len(p.Clearances) == 0 {
		return nil, fmt.Errorf("%s has no levels, categories or users; it should be a copy of /etc/parsec", dir)
	}
	high := labels.DefaultHigh
	for _, c := range p.Clearances {
		if !high.Dominates(c.Integrity) {
			high = labels.WideHigh
			p.Notes = append(p.Notes, "some integrity is above 63, so set max_integrity to 255")
		}
	}
	if p.Names, err = labels.NewNames(high, defined); err != nil {
		return nil, fmt.Errorf("%s: %w", dir, err)
	}
	// Without this, whoever is not listed would log in at the system label.
	p.Clearances[policy.Everyone] = policy.Clearance{}
	p.Notes = append(p.Notes, `"*" puts every other user but root at level 0 with Low integrity`)
	unread, err := files.unread()
	if len(unread) > 0 {
		p.Notes = append(p.Notes, "not read: "+strings.Join(unread, ", "))
	}
	return p, err
}

func define[T comparable](l *line, set map[string]T, value T) {
	if other, found := set[l.fields[0]]; found && other != value {
		l.fail("%q already has another number", l.fields[0])
	}
	set[l.fields[0]] = value
}

func (p *Parsec) lose(l *line, format string, args ...any) {
	p.Losses = append(p.Losses, l.place+": "+fmt.Sprintf(format, args...))
}

// user adapts a function that fills in part of a clearance.
func (p *Parsec) user(read func(*line, *policy.Clearance)) func(*line) {
	seen := map[string]string{}
	return func(l *line) {
		name := l.fields[0]
		switch {
		case name == "" || strings.ContainsAny(name, "*/,") || strings.ContainsFunc(name, isUnprintable):
			l.fail("%q is not a user name", name)
		case seen[name] != "":
			l.fail("%q is also in %s", name, seen[name])
		case name == "root" || filepath.Base(l.file) == "0":
			p.Notes = append(p.Notes, l.place+": root is left at the system label, since a clearance would take its privileges")
		default:
			c := p.Clearances[name]
			read(l, &c)
			p.Clearances[name], seen[name] = c, l.place
		}
	}
}

func (p *Parsec) readRange(l *line, c *policy.Clearance) {
	c.MinLevel, c.MaxLevel = uint8(l.number(1, 10, math.MaxUint8)), uint8(l.number(3, 10, math.MaxUint8))
	least := labels.Categories(l.mask(2))
	c.Categories = labels.Categories(l.mask(4))
	if c.MinLevel > c.MaxLevel || !c.Categories.Dominates(least) {
		l.fail("the minimum is not within the maximum")
	}
	c.Default.Classification = labels.Classification{Level: c.MinLevel, Categories: least}
	if least != 0 {
		p.lose(l, "a clearance has no minimum categories; %s gets %#x by default, but may ask for fewer", l.fields[0], uint64(least))
	}
}

func (p *Parsec) readIntegrity(l *line, c *policy.Clearance) {
	c.Integrity = labels.Integrity(l.number(1, 16, math.MaxUint8))
}

func (p *Parsec) readPrivileges(l *line, c *policy.Clearance) {
	if linux := l.mask(1); linux != 0 {
		p.lose(l, "a clearance has no Linux capabilities; %s does not get %#x", l.fields[0], linux)
	}
	for mask := l.mask(2); mask != 0; mask &= mask - 1 {
		bit := bits.TrailingZeros64(mask)
		name := cmp.Or(privilegeNames[bit], fmt.Sprintf("%#x", uint64(1)<<bit))
		privilege, err := labels.ParsePrivileges(name)
		if c.Privileges |= privilege; err != nil {
			p.lose(l, "the privilege %s has no counterpart; %s does not get it", name, l.fields[0])
		}
	}
}
