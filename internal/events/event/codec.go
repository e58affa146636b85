package event

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"time"

	"macagent/internal/events/spool"
	"macagent/internal/labels"
)

// codec writes or reads the spool's form of an event, so that one list of
// fields serves both directions. A record is its length and then the fields;
// new fields go at the end, where older readers skip them and newer readers
// find zeros.
type codec struct {
	reading bool
	out     []byte
	in      []byte
	text    string // the same bytes as in, which the strings read share
	at      int    // how much of in has been read
	bad     bool
}

var errBadRecord = errors.New("malformed record in the spool")

func (c *codec) event(e *Event) {
	nanos, address := e.Time.UnixNano(), ""
	if e.Address.IsValid() {
		address = e.Address.String()
	}
	p := &e.Process
	for _, s := range [...]*string{
		(*string)(&e.Action), &p.Name, &p.Executable, &p.Cgroup, &p.User, &p.LoginUser,
		&e.Failure, &e.Path, (*string)(&e.Kind), &e.LostIn, &address,
	} {
		c.string(s)
	}
	for _, n := range [...]*uint32{&p.PID, &p.PPID, &p.UID, &p.LoginUID, &e.Peer} {
		number(c, n)
	}
	for _, l := range [...]*labels.Label{&e.Subject.Label, &e.Object, &e.Old} {
		c.label(l)
	}
	c.flag(&e.Recursive)
	c.flag(&e.Permissive)
	c.flag(&e.Truncated)
	number(c, &nanos)
	number(c, &p.CgroupID)
	number(c, &e.Subject.Privileges)
	number(c, &e.Objects)
	number(c, &e.Access)
	number(c, &e.Rule)
	number(c, &e.Count)
	number(c, &e.LostRecords)
	c.string(&e.Table)
	number(c, &e.Refusals)
	number(c, &e.Lowered)
	number(c, &e.Declassified)
	c.label(&e.Highest)
	c.string(&e.Command)
	c.string(&e.Service)
	number(c, &e.Granted)
	c.string(&e.Tree)
	c.flag(&e.Offline)
	c.string(&e.Message)
	number(c, &e.File.Inode)
	number(c, &e.File.Device)
	number(c, &e.File.Generation)
	c.string(&e.Cause)
	c.address(&e.Source)
	c.string(&e.HostPath)
	c.string(&e.Container)

	if c.reading {
		e.Time = time.Unix(0, nanos)
		if address != "" {
			e.Address, _ = netip.ParseAddrPort(address) // stays invalid on error
		}
	}
}

func number[T ~uint8 | ~uint32 | ~uint64 | ~int | ~int64](c *codec, v *T) {
	if !c.reading {
		c.out = binary.AppendUvarint(c.out, uint64(*v))
		return
	}
	if c.at == len(c.in) {
		return
	}
	n, size := binary.Uvarint(c.in[c.at:])
	if size <= 0 {
		c.bad = true
		return
	}
	*v, c.at = T(n), c.at+size
}

func (c *codec) label(l *labels.Label) {
	number(c, &l.Level)
	number(c, &l.Categories)
	number(c, &l.Integrity)
	number(c, &l.Flags)
}

func (c *codec) address(a *netip.Addr) {
	raw := string(a.AsSlice())
	if c.string(&raw); c.reading {
		*a, _ = netip.AddrFromSlice([]byte(raw)) // stays invalid if there is none
	}
}

func (c *codec) flag(b *bool) {
	var n uint8
	if *b {
		n = 1
	}
	number(c, &n)
	if c.reading {
		*b = n != 0
	}
}

func (c *codec) string(s *string) {
	size := uint64(len(*s))
	number(c, &size)
	switch {
	case !c.reading:
		c.out = append(c.out, *s...)
	case size > uint64(len(c.in)-c.at):
		c.bad = true
	default:
		*s, c.at = c.text[c.at:][:size], c.at+int(size)
	}
}

// AppendRecord appends the spool's form of e.
func AppendRecord(buf []byte, e *Event) []byte {
	start := len(buf)
	c := codec{out: append(buf, 0, 0, 0, 0)}
	c.event(e)
	binary.LittleEndian.PutUint32(c.out[start:], uint32(len(c.out)-start-4))
	return c.out
}

// Unpack overwrites list with the events of a batch, led by a report of
// whatever the reader missed before it.
func Unpack(list []Event, batch spool.Batch) []Event {
	list = append(list[:0], Event{})
	missed := spool.Tally{
		Records: batch.Missed.Records + batch.Holds.Records,
		Denials: batch.Missed.Denials + batch.Holds.Denials,
	}
	rest, text := batch.Payload, string(batch.Payload)
	for sequence := batch.Sequence; len(rest) > 0; sequence++ {
		list = append(list, Event{Run: batch.Run, Sequence: sequence})
		size, err := readRecord(&list[len(list)-1], rest, text)
		if err != nil {
			list = list[:len(list)-1]
			break
		}
		rest, text = rest[size:], text[size:]
		missed.Records--
		missed.Denials -= list[len(list)-1].Count
	}
	if missed.Records == 0 {
		return append(list[:0], list[1:]...)
	}
	list[0] = Event{
		Action: EventsLost, Time: time.Now(), LostIn: LostInSpool,
		LostRecords: missed.Records, Count: missed.Denials, Run: batch.Run, Sequence: batch.Sequence,
	}
	if len(list) > 1 {
		list[0].Time, list[0].Permissive = list[1].Time, list[1].Permissive
	}
	return list
}

// ParseRecord decodes what one call of AppendRecord made.
func ParseRecord(record []byte) (e Event, err error) {
	_, err = readRecord(&e, record, string(record))
	return e, err
}

// readRecord decodes the record that data starts with and returns its size.
func readRecord(e *Event, data []byte, text string) (int, error) {
	if len(data) < 4 {
		return 0, errBadRecord
	}
	end := 4 + int(binary.LittleEndian.Uint32(data))
	if end > len(data) {
		return 0, errBadRecord
	}
	c := codec{reading: true, in: data[4:end], text: text[4:end]}
	if c.event(e); c.bad {
		return 0, errBadRecord
	}
	return end, nil
}
