//go:build boot && receivers

package boot

import (
	"encoding/json"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"macagent/test/vm"
)

const receiversScript = `
mkdir -p /opt/systemd /etc/macagent
tar -x -f /systemd.tar -C /opt/systemd
libraries=$(find /opt/systemd -name '*.so*' -printf '%h\n' | sort -u | paste -sd:)
tr -d - </proc/sys/kernel/random/uuid >/etc/machine-id
LD_LIBRARY_PATH=$libraries /opt/systemd/lib/systemd/systemd-journald &

echo 'events: {sinks: [{type: journald}], metrics: {listen: "127.0.0.1:9464"}}' >/etc/macagent/config.yaml
start_agent
name=$(printf '/srv/two\nlines=\033\377')
echo plan >"$name"
macagent label set 2 "$name"
macagent exec --label 2 -- cat "$name" | grep plan
macagent exec --label 1 -- cat "$name" 2>/dev/null && exit 1

until LD_LIBRARY_PATH=$libraries /opt/systemd/bin/journalctl -q -o json MACAGENT_RULE=level | grep . >/tmp/entry; do
	sleep 1
done
printf '<journal>%s</journal>\n' "$(cat /tmp/entry)"
echo "<metrics>$(wget -q -O - http://127.0.0.1:9464/metrics)
</metrics>"
`

func tagged(output, tag string) string {
	_, rest, _ := strings.Cut(output, "<"+tag+">")
	text, _, _ := strings.Cut(rest, "</"+tag+">")
	return text
}

// The guest runs this machine's build of journald, so their architectures must agree.
func TestJournaldAndPromtool(t *testing.T) {
	systemd := unpackDebs(t, "systemd", "libsystemd-shared", "libcap2", "libgcrypt20", "libgpg-error0",
		"libip4tc2", "libkmod2", "liblz4-1", "libseccomp2", "libssl3")
	output := run(t, vm.Config{Script: receiversScript, Files: map[string]string{"/systemd.tar": packed(t, systemd)}})

	var entry struct {
		Message  string
		Priority string
		Path     []byte `json:"MACAGENT_PATH"`
		Subject  string `json:"MACAGENT_SUBJECT"`
		Object   string `json:"MACAGENT_OBJECT"`
		Count    string `json:"MACAGENT_COUNT"`
	}
	if err := json.Unmarshal([]byte(tagged(output, "journal")), &entry); err != nil {
		t.Fatal(err)
	}
	if string(entry.Path) != "/srv/two\nlines=\x1b\xff" || !strings.Contains(entry.Message, `/srv/two\x0alines=\x1b\xff`) ||
		entry.Priority != "4" || entry.Subject != "1:0:0x0" || entry.Object != "2:0:0x0" || entry.Count != "1" {
		t.Errorf("the journal has %+v", entry)
	}

	metrics := tagged(output, "metrics")
	promtool := exec.Command(filepath.Join(unpackDebs(t, "prometheus"), "usr/bin/promtool"), "check", "metrics")
	promtool.Stdin = strings.NewReader(metrics)
	if out, err := promtool.CombinedOutput(); err != nil || !strings.Contains(metrics, `macagent_denials_total{rule="level"} 1`+"\n") {
		t.Errorf("promtool: %v: %s", err, out)
	}
}
