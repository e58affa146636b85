//go:build guest

package guest

import (
	"bytes"
	"encoding/binary"
	"errors"
	"os"
	"path/filepath"
	"testing"

	bolt "go.etcd.io/bbolt"

	"macagent/internal/store"
)

func TestABadDatabaseIsRefusedAndABackupRecoversIt(t *testing.T) {
	host := enforcingHost(t)
	v := host.volumes("ext4")[0]
	file, later := host.In(v.dir).File(""), host.In(v.dir).File("")
	database, backup := filepath.Join(stateDir, store.FileName), host.Path("backup")
	host.LabelAlone("1", file)
	host.Macagent("backup", backup).Succeeds()
	host.LabelAlone("2", file)
	host.LabelAlone("1", later)
	host.Macagent("restore", backup).Exits(1).Says("stop the agent")
	host.As("1").Read(later).Allowed()
	host.StopAgent()
	good, err := os.ReadFile(database)
	must(t, err)

	refused := func(name, says string, spoil func() error) {
		host.Run(name, func(t *testing.T, host *Host) {
			must(t, os.WriteFile(database, good, 0o600))
			must(t, spoil())
			before, _ := os.ReadFile(database) // It may be missing.
			host.Macagent("run").Exits(1).Says(database, says)
			if after, _ := os.ReadFile(database); !bytes.Equal(before, after) {
				t.Error("the refused database was changed")
			}
			host.System().Read(later).Refused()
			host.As("1").Read(later).Allowed()
		})
	}
	refused("missing", "is missing", func() error { return os.Remove(database) })
	refused("newer", "newer format", func() error { return setDatabaseFormat(database, store.Format+1) })
	refused("damaged", "macagent restore", func() error {
		return os.WriteFile(database, bytes.ReplaceAll(good, []byte("boot"), []byte("boat")), 0o600)
	})

	host.Macagent("restore", host.WriteFile(host.Path("junk"), contents)).Exits(1).Says("damaged")
	host.Macagent("restore", backup).Succeeds()
	host.StartAgent()
	v.forget(host)
	host.isSecret(file, later) // what the backup lacks is kept from the loaded records
}

func setDatabaseFormat(path string, format uint64) error {
	db, err := bolt.Open(path, 0o600, nil)
	if err != nil {
		return err
	}
	return errors.Join(db.Update(func(tx *bolt.Tx) error {
		return tx.Bucket([]byte("meta")).Put([]byte("format"), binary.BigEndian.AppendUint64(nil, format))
	}), db.Close())
}
