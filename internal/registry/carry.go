package registry

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"slices"

	"macagent/internal/disk"
	"macagent/internal/labels"
	"macagent/internal/store"
)

// noteBacklog has the batch copied to the disks, in the transaction that stores it.
func noteBacklog(tx *store.Tx, b batch) error {
	changed := map[store.FilesystemID][]store.Key{}
	add := func(key store.Key) { changed[key.Filesystem] = append(changed[key.Filesystem], key) }
	for _, record := range b.put {
		add(storedKey(record.Key))
	}
	for _, key := range b.remove {
		add(storedKey(key))
	}
	for id, keys := range changed {
		// With no copy yet, or none possible, there is nothing to bring up to date.
		if tx.Copy(id) != (store.Copy{}) {
			if err := tx.AddBacklog(keys, b.relabels); err != nil {
				return err
			}
		}
	}
	return nil
}

// carrier brings one disk's copy of its labels up to date with the database.
//
// A filesystem commits changes to attributes in order. So after a crash a disk
// has its stamp before its mark, and says that it is unfinished until it is not.
type carrier struct {
	*Registry
	disk  *disk.Disk
	id    store.FilesystemID
	copy  store.Copy
	stamp disk.Stamp

	written int
	stuck   []store.Key // what could not be written
	cause   error
}

// carry is given the stamp that the disk has now, or nil.
func (r *Registry) carry(ctx context.Context, d *disk.Disk, found *disk.Stamp) error {
	c := carrier{Registry: r, disk: d, id: storedFilesystem(d.ID())}
	backlogs, err := c.begin(found)
	if err != nil {
		return err
	}
	everything := c.copy.Serial == 0
	c.stamp.Unfinished = everything || slices.ContainsFunc(backlogs, relabels)
	if err := d.WriteStamp(c.stamp); err != nil {
		return err
	}
	if err := d.Mark(); err != nil || !everything && len(backlogs) == 0 {
		return err
	}
	for after := (store.Key{Filesystem: c.id}); everything; {
		keys, err := c.copyRecords(ctx, func(tx *store.Tx) []store.Key { return tx.KeysAfter(after, chunkSize) })
		if err != nil {
			return err
		} else if len(keys) < chunkSize {
			break
		}
		after = keys[len(keys)-1]
	}
	for _, backlog := range backlogs {
		if _, err := c.copyRecords(ctx, func(tx *store.Tx) []store.Key { return tx.BacklogKeys(backlog) }); err != nil {
			return err
		}
	}
	return c.finish(backlogs)
}

func relabels(b store.Backlog) bool { return b.Relabels }

// begin starts a new epoch unless the disk is as this database left it.
func (c *carrier) begin(found *disk.Stamp) (backlogs []store.Backlog, err error) {
	err = c.store.Update(func(tx *store.Tx) error {
		c.copy = tx.Copy(c.id)
		if c.copy.Database != c.store.ID() || c.copy.Serial != 0 && (found == nil || found.Serial != c.copy.Serial) {
			c.copy = store.Copy{Database: c.store.ID(), Epoch: rand.Uint32()}
		}
		filesystem, _ := tx.Filesystem(c.id)
		c.stamp = disk.Stamp{Writer: c.store.ID(), Epoch: c.copy.Epoch, Serial: c.copy.Serial, Ceiling: filesystem.Ceiling, Since: filesystem.Since}
		backlogs = tx.Backlogs(c.id)
		return tx.PutCopy(c.id, c.copy)
	})
	c.stamp.SetNames(c.disks.host.Names())
	return backlogs, err
}

// copyRecords holds no transaction open while it writes, which can take any time.
func (c *carrier) copyRecords(ctx context.Context, choose func(*store.Tx) []store.Key) (keys []store.Key, err error) {
	var records []*labels.Label
	err = c.store.View(func(tx *store.Tx) error {
		keys = choose(tx)
		records = tx.Labels(keys)
		return nil
	})
	for i := 0; i < len(keys) && err == nil; i++ {
		written, failure := c.disk.WriteLabel(kernelKey(keys[i]), c.copy.Epoch, records[i])
		if written {
			c.written++
		} else if failure != nil {
			c.stuck, c.cause = append(c.stuck, keys[i]), cmp.Or(c.cause, fmt.Errorf("inode %d: %w", keys[i].Inode, failure))
		}
		if err = ctx.Err(); len(c.stuck) >= chunkSize {
			err = c.cause
		}
	}
	return keys, err
}

func (c *carrier) finish(done []store.Backlog) error {
	wasUnfinished := c.stamp.Unfinished
	err := c.store.View(func(tx *store.Tx) error {
		c.stamp.Unfinished = len(c.stuck) > 0 || slices.ContainsFunc(tx.Backlogs(c.id)[len(done):], relabels)
		return nil
	})
	if err == nil && (c.written > 0 || c.copy.Serial == 0 || c.stamp.Unfinished != wasUnfinished) {
		c.copy.Serial = rand.Uint64() | 1
		c.stamp.Serial = c.copy.Serial
		if err = c.disk.WriteStamp(c.stamp); err == nil {
			err = c.disk.Sync()
		}
	}
	if err != nil {
		return err
	}
	err = c.store.Update(func(tx *store.Tx) error {
		return cmp.Or(tx.DeleteBacklogs(done), tx.AddBacklog(c.stuck, true), tx.PutCopy(c.id, c.copy))
	})
	if err == nil && len(c.stuck) > 0 {
		err = fmt.Errorf("%d could not be written, such as that of %w", len(c.stuck), c.cause)
	}
	return err
}
