package events

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"golang.org/x/sys/unix"

	"macagent/internal/events/event"
	"macagent/internal/events/spool"
	"macagent/internal/labels"
	"macagent/internal/maps"
)

const (
	// batchBytes is about how much goes into the spool with one write.
	batchBytes = 32 << 10
	// gather is how long the collector lets events pile up before it looks
	// again, which saves a wake-up and a write for each of them.
	gather = 2 * time.Millisecond
)

// Source is the kernel's side of the pipeline; *maps.Maps is one.
type Source interface {
	OpenRing() (*maps.Ring, error)
	DecodeLabel(word uint32) labels.Label
	DecodeSubject(word uint32) labels.Subject
	Permissive() bool
	Stats() maps.Stats
	Tables() []maps.Table
}

// ring is what the collector uses of a [maps.Ring].
type ring interface {
	ID() uint64
	Bounds() (start, end uint64)
	At(offset uint64) (record []byte, next uint64)
	Release(offset uint64)
	Wait(ctx context.Context, deadline time.Time) error
	Flush() error
}

// Run records the kernel's events until ctx ends, and then those still
// waiting. The source must stay open until Run has returned.
func (p *Pipeline) Run(ctx context.Context, source Source) error {
	r, err := source.OpenRing()
	if err != nil {
		return fmt.Errorf("open the kernel's event buffer: %w", err)
	}
	return errors.Join(p.collect(ctx, source, r), r.Close())
}

// collector moves events from the ring to the spool. An event stays in the
// ring until the spool has it, and the spool notes the offset in the same
// write, so a kill at any point neither loses nor doubles one.
type collector struct {
	*Pipeline
	kernel Source
	ring   ring
	names  identities
	noise  noise
	boot   time.Time

	batch   []byte
	lane    spool.Lane
	holds   spool.Tally
	counted counts
}

func (p *Pipeline) collect(ctx context.Context, source Source, r ring) error {
	p.attach(source)
	defer p.detach()
	c := &collector{Pipeline: p, kernel: source, ring: r}
	start, end := r.Bounds()
	if mark := p.spool.Mark(); mark.Source == r.ID() && mark.Offset > start && mark.Offset <= end {
		r.Release(mark.Offset)
	}

	var nextFlush time.Time
	stuck := false
	for ctx.Err() == nil {
		flush := !time.Now().Before(nextFlush)
		if flush {
			nextFlush = time.Now().Add(tick)
		}
		err := c.step(flush)
		if err != nil && !stuck {
			p.opts.Log.WithError(err).Error("cannot record events; the kernel keeps what it can and counts the rest")
		}
		if stuck = err != nil; stuck {
			select {
			case <-ctx.Done():
			case <-time.After(tick):
			}
			continue
		}
		time.Sleep(gather)
		if err := r.Wait(ctx, nextFlush); err != nil {
			return fmt.Errorf("wait for the kernel's events: %w", err)
		}
	}
	return c.step(true)
}

func (p *Pipeline) attach(source Source) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.source = source
}

func (p *Pipeline) detach() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.source, p.lastMode = nil, new(p.source.Permissive())
}

// step empties the ring and, if asked, the kernel's counts of what it folded or dropped.
func (c *collector) step(flush bool) error {
	if err := c.drain(); err != nil || !flush {
		return err
	}
	if err := c.ring.Flush(); err != nil {
		return err
	}
	return c.drain()
}

// drain records what is in the ring now.
func (c *collector) drain() error {
	offset, end := c.ring.Bounds()
	if offset == end {
		return nil
	}
	c.names.expire()
	c.boot = bootTime()
	for offset < end {
		record, next := c.ring.At(offset)
		if next == offset { // still being written
			break
		}
		e := c.decode(record)
		lane := spool.Ordinary
		if e.HasSubject() {
			lane = c.noise.lane(&e)
		}
		if lane != c.lane || len(c.batch) >= batchBytes {
			if err := c.commit(offset); err != nil {
				return err
			}
		}
		c.lane, c.batch = lane, event.AppendRecord(c.batch, &e)
		c.holds.Records++
		c.holds.Denials += e.Count
		c.counted.add(&e)
		offset = next
	}
	return c.commit(offset)
}

// commit stores the batch, which ends at offset. If that fails the batch is
// dropped, and its events are still in the ring.
func (c *collector) commit(offset uint64) error {
	if c.holds.Records == 0 {
		return nil
	}
	err := c.spool.Append(c.lane, c.batch, c.holds, spool.Mark{Source: c.ring.ID(), Offset: offset})
	if err == nil {
		c.ring.Release(offset)
		c.mu.Lock()
		c.counts.merge(&c.counted)
		c.mu.Unlock()
	}
	c.batch, c.holds, c.counted = c.batch[:0], spool.Tally{}, counts{}
	return err
}

func (c *collector) decode(record []byte) event.Event {
	var r maps.KernelEvent
	if err := r.UnmarshalBinary(record); err != nil {
		return event.Event{Action: event.EventsLost, Time: time.Now(), LostIn: event.LostInAgent, LostRecords: 1, Count: r.Denials}
	}
	e := event.Event{Time: c.boot.Add(r.SinceBoot), Permissive: r.Permissive, Count: r.Denials}
	switch r.Type {
	case maps.EventLoss:
		e.Action, e.LostIn, e.LostRecords = event.EventsLost, event.LostInKernel, r.Denials+uint64(r.Peer)
		return e
	case maps.EventSession:
		e.Action = event.SessionStarted
		e.Old, e.Subject = c.kernel.DecodeSubject(r.Subject).Label, c.kernel.DecodeSubject(r.Object)
	case maps.EventDenial:
		e.Action, e.Access, e.Rule, e.Kind = event.AccessDenied, r.Access, r.Rule, r.Kind
		e.Subject, e.Object = c.kernel.DecodeSubject(r.Subject), c.kernel.DecodeLabel(r.Object)
		e.Path, e.File, e.Peer, e.Address = r.Path, r.File, r.Peer, r.Address
		if e.Cause, e.Source = r.Cause, r.Source; r.PacketLabel != nil {
			e.Subject.Classification = *r.PacketLabel
		}
		if r.Kind == maps.ObjectLabel { // where flags would be, it has privileges
			e.Object.Flags = 0
		}
	}
	e.Truncated = r.Truncated
	e.Process = event.Process{
		PID: r.PID, PPID: r.PPID, UID: r.UID, LoginUID: r.LoginUID,
		CgroupID: r.CgroupID, Name: r.Name, Executable: r.Executable,
	}
	if e.HasProcess() {
		c.names.fill(&e.Process)
	}
	if e.HasProcess() && c.opts.Locate != nil {
		cgroup, path := c.opts.Locate(r.CgroupID, e.Path)
		if e.Process.Cgroup = cmp.Or(e.Process.Cgroup, cgroup); !e.Truncated {
			e.HostPath = path
		}
	}
	c.launches.name(&e)
	return e
}

// bootTime is when the host booted by the wall clock as it is now set.
func bootTime() time.Time {
	var up unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_BOOTTIME, &up) // every supported kernel has this clock
	return time.Now().Round(0).Add(-time.Duration(up.Nano()))
}
