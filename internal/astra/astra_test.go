package astra

import (
	"encoding/hex"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"macagent/internal/labels"
)

func TestDecode(t *testing.T) {
	const noMore = " 00000000 00000000 00000000"
	for _, c := range []struct {
		value     string
		directory bool
		want      string
	}{
		{"0100 0300 03 3f ffffffffffffffff" + noMore, true, "3:63:0xffffffffffffffff:ccnr []"},
		{"0100 0000 02 00 0100000000000080" + noMore, false, "2:0:0x8000000000000001 []"},
		{"0100 c000 00 3f 0000000000000000" + noMore, true, "0:63:0x0:iinh,ssi []"},
		{"0100 3d00 01 00 0000000000000000" + noMore, false, "1:0:0x0:ehole [whole silev irelax ccnr]"},
		{"0100 0001 01 00 0000000000000000" + noMore, false, "unknown flags 0x100"},
		{"0100 0000 01 7f 0000000000000000" + noMore, false, "integrity 127, which is above High (63)"},
		{"0200 0000 01 00 0000000000000000" + noMore, false, "version 2"},
		{"0100 0000 01 00 0000000000000000 01000000 00000000 00000000 ff", false, "more than 64 categories"},
		{"0100 0000 01 00 0000000000000000" + noMore + "00", false, "27 bytes"},
		{"0100", false, "2 bytes"},
		{"", false, "0 bytes"},
	} {
		value, _ := hex.DecodeString(strings.ReplaceAll(c.value, " ", ""))
		label, leftOut, err := Decode(value, c.directory, labels.DefaultHigh)
		got := fmt.Sprint(label, " ", leftOut)
		if err == nil && got != c.want || err != nil && !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: got %s, %v; want %s", c.value, got, err, c.want)
		}
	}
}

func parsec(t *testing.T, files map[string]string) (*Parsec, error) {
	dir := t.TempDir()
	for name, text := range files {
		path := filepath.Join(dir, name)
		if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil || os.WriteFile(path, []byte(text), 0o644) != nil {
			t.Fatalf("write %s: %v", path, err)
		}
	}
	return ReadParsec(dir)
}

func TestParsecBecomesClearances(t *testing.T) {
	p, err := parsec(t, map[string]string{
		"mac_levels":     "\ufeff# levels\r\nНе секретно:0\r\n\r\nСекретно : 2",
		"mac_categories": "Танки:1\nСамолёты:10\n",
		"macdb/1000":     "alice:0:0:2:11\n",
		"macdb/1000~":    "alice:0:0:3:ff\n",
		"macdb/1001":     "bob:2:0x1:2:0x1\n",
		"macdb/1002":     "",
		"micdb/0":        "root:3f\n",
		"micdb/1000":     "alice:3f\n",
		"capdb/1001":     "bob:4:80218\n",
		"privsock.conf":  "/usr/sbin/named\n",
		"mswitch.conf":   "zero_if_notfound: yes\n",
	})
	if err != nil {
		t.Fatal(err)
	}
	for user, want := range map[string]string{
		"alice": "levels Не секретно..Секретно; categories Танки,Самолёты; integrity High; privileges none; default Не секретно:Low:0x0",
		"bob":   "levels Секретно..Секретно; categories Танки; integrity Low; privileges chmac,readsearch; default Секретно:Low:Танки",
		"*":     "levels Не секретно..Не секретно; categories 0x0; integrity Low; privileges none; default Не секретно:Low:0x0",
	} {
		if got := p.Clearances[user].Format(p.Names); got != want || len(p.Clearances) != 3 {
			t.Errorf("%s of %d: got %s", user, len(p.Clearances), got)
		}
	}
	said := fmt.Sprint(p.Losses, p.Notes)
	for _, want := range []string{"minimum categories", "capabilities", "ignmaclvl", "0x80000", "/usr/sbin/named", "root is left", "macdb/1000~, macdb/1002 (it is empty), mswitch.conf"} {
		if !strings.Contains(said, want) {
			t.Errorf("%s is missing from %s", want, said)
		}
	}
}

func TestParsecInAnUnknownFormIsRefused(t *testing.T) {
	for _, c := range [][3]string{
		{"mac_levels", "a:0\nb:256", "mac_levels, line 2"},
		{"mac_levels", "a:1\na:2", "another number"},
		{"mac_levels", "a:1\nb:1", "named both"},
		{"mac_levels", "\xf1\xe5:1", "UTF-8"},
		{"mac_categories", "a:3", "one bit"},
		{"mac_categories", "a:10000000000000000", "not a number"},
		{"macdb/1000", "alice:0:0:2", "only form known"},
		{"macdb/1000", "alice:2:0:1:0", "minimum"},
		{"macdb/1000", "*:0:0:1:0", "not a user name"},
		{"macdb/1000", "alice:0:0:1:0\nalice:0:0:2:0", "also in"},
		{"micdb/1000", "alice:ffffffff", "from 0 to ff"},
		{"other", "", "copy of /etc/parsec"},
	} {
		if _, err := parsec(t, map[string]string{c[0]: c[1]}); err == nil || !strings.Contains(err.Error(), c[2]) {
			t.Errorf("%s with %q: got %v", c[0], c[1], err)
		}
	}
}
