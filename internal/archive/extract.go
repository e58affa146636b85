package archive

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"macagent/internal/astra"
	"macagent/internal/labels"
	"macagent/internal/pax"
)

// maxClassifications keeps one archive from filling the kernel's table of them.
const maxClassifications = 16384

// Extraction says what to restore, and how.
type Extraction struct {
	In    io.Reader
	Label labels.Label // of the archive
	// Only names the members to restore, each with all below it; none means all.
	Only []string
	// Trust accepts labels below the archive's, though it lacks High integrity.
	Trust         bool
	IgnoreNames   bool
	NumericOwners bool
}

// member is a header with what has been made of it.
type member struct {
	*pax.Header
	name string // clean
	// label is the one that the archive gives it, if labelled.
	label    labels.Label
	labelled bool
	// onTheWay marks a directory that is wanted only for what lies below it.
	onTheWay bool
}

// members reads those that are wanted.
type members struct {
	*Job
	Extraction
	reader  *pax.Reader
	there   *labels.Names // of the host that made the archive
	remarks astra.Remarks

	wanted map[string]bool // and whether each has been met
	above  map[string]bool

	classifications map[labels.Classification]bool

	note  string // the last one parsed
	label labels.Label
}

func (j *Job) open(e Extraction) (*members, error) {
	m := &members{Job: j, Extraction: e, wanted: map[string]bool{}, above: map[string]bool{}}
	m.classifications = map[labels.Classification]bool{}
	for _, path := range e.Only {
		if path == "" {
			return nil, errors.New("the name of a member is empty")
		}
		_, parts := Split(path)
		m.wanted[strings.Join(parts, "/")] = false
		for i := range parts {
			m.above[strings.Join(parts[:i], "/")] = true
		}
	}
	var err error
	if m.reader, err = pax.NewReader(e.In); err != nil || !m.reader.Sealed {
		return m, err
	}
	if m.there, err = readPreface(m.reader.Note); err != nil {
		return nil, err
	}
	if conflicts := j.Names.Conflicts(m.there); conflicts != nil && !e.IgnoreNames {
		return nil, fmt.Errorf("its labels would mean something else here: %s; to keep their numbers all the same, add --ignore-names",
			strings.Join(conflicts[:min(len(conflicts), 10)], ", "))
	}
	return m, nil
}

// each calls restore for every member that is wanted, and then names those that are missing.
func (m *members) each(restore func(*member) error) error {
	var one member
	for {
		h, err := m.reader.Next()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return err
		}
		one = member{Header: h}
		if one.name, err = Clean(h.Name); err != nil {
			return about(h.Name, err)
		}
		if one.onTheWay = !m.wants(one.name, true); !one.onTheWay || m.above[one.name] && h.Type == pax.Directory {
			if err = m.findLabel(&one); err == nil {
				err = restore(&one)
			}
			m.Members++
		}
		if err == nil {
			err = m.reader.Copy(func([]byte, int64) error { return m.Advance(m.Members) })
		}
		if err := cmp.Or(about(h.Name, err), m.Advance(m.Members)); err != nil {
			return err
		}
	}
	for _, path := range slices.Compact(m.Only) {
		if _, parts := Split(path); !m.wanted[strings.Join(parts, "/")] {
			m.Warn(path, "it is not in the archive", true)
		}
	}
	return nil
}

func (m *members) wants(name string, met bool) bool {
	wanted := len(m.wanted) == 0
	for more := !wanted; more; name, _ = splitLast(name) {
		if was, found := m.wanted[name]; found {
			if wanted = true; met && !was {
				m.wanted[name] = true
			}
		}
		more = name != ""
	}
	return wanted
}

// findLabel reads our label, or else Astra's, and refuses one that cannot be believed.
func (m *members) findLabel(one *member) (err error) {
	if m.reader.Sealed {
		one.label, err = m.parse(one.Note)
		one.label, one.labelled = one.label.For(one.Type == pax.Directory), true
	} else {
		err = m.findAstraLabel(one)
	}
	if err != nil || !one.labelled || m.Trust || m.Label.Integrity == m.Names.High() && m.Label.Flags&labels.EHole == 0 {
		return err
	}
	if rule := exposes(one.label, m.Label); rule != labels.Allowed {
		return refuse(rule, "it would come out as %s, below the archive, which is %s; without High integrity, "+
			"any process at that label could have written the archive to declassify its data; if none did, add --trust",
			m.Names.Format(one.label), m.Names.Format(m.Label))
	}
	return nil
}

func (m *members) parse(note string) (labels.Label, error) {
	if note == m.note && note != "" {
		return m.label, nil
	}
	var label labels.Label
	if label.UnmarshalText([]byte(note)) != nil {
		return label, errors.New("its label is malformed")
	}
	if label.Integrity == m.there.High() {
		label.Integrity = m.Names.High()
	}
	if err := cmp.Or(m.Names.Check(label), m.count(label.Classification)); err != nil {
		return label, err
	}
	m.note, m.label = note, label
	return label, nil
}

func (m *members) count(class labels.Classification) error {
	if m.classifications[class] = true; len(m.classifications) > maxClassifications {
		return fmt.Errorf("more than %d different classifications cannot be extracted at once; name fewer members", maxClassifications)
	}
	return nil
}

func (m *members) findAstraLabel(one *member) error {
	for _, record := range one.Records {
		// libarchive writes each attribute twice, unless told to use its own form alone.
		if record.Key == "LIBARCHIVE.xattr."+astra.Attribute && !slices.ContainsFunc(one.Records, isAstraLabel) {
			return errors.New("its Astra label is in libarchive's own form, which is not read")
		}
		if !isAstraLabel(record) {
			continue
		}
		label, leftOut, err := astra.Decode([]byte(record.Value), one.Type == pax.Directory, m.Names.High())
		if err = cmp.Or(err, m.count(label.Classification)); err != nil {
			return err
		}
		if one.labelled && label != one.label {
			return errors.New("it has two different labels")
		}
		one.label, one.labelled = label, true
		for _, remark := range m.remarks.About(label, leftOut) {
			m.Warn(one.Name, remark, false)
		}
	}
	return nil
}

func isAstraLabel(record pax.Record) bool { return record.Key == attributeKey+astra.Attribute }

// List reads and checks a whole archive, and tells of each member with the label
// that it has there, which for one without is the archive's.
func (j *Job) List(e Extraction, each func(name string, label labels.Label) error) error {
	m, err := j.open(e)
	if err != nil {
		return err
	}
	return m.each(func(one *member) error {
		if !one.labelled {
			one.label = secrecy(e.Label)
		}
		if one.Type == pax.HardLink {
			if _, err := Clean(one.Link); err != nil {
				return about(one.Link, err)
			}
		}
		return each(cmp.Or(one.name, "."), one.label)
	})
}

// Extract restores members under a directory. After an error, those before it stay.
func (j *Job) Extract(e Extraction, dir int) error {
	m, err := j.open(e)
	if err != nil {
		return err
	}
	x := &extractor{members: m, owners: owners{numeric: e.NumericOwners}, pending: map[string]bool{}}
	if err = x.enterTop(dir); err == nil {
		err = m.each(x.restore)
	}
	ended := x.finish()
	return cmp.Or(err, ended)
}
