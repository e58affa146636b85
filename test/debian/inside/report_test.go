//go:build debian

package inside

import (
	"encoding/json"
	"strings"
	"testing"
	"time"
)

type reportGroup struct {
	Program, Target, Origin, Probe string
	OnTheWay                       bool `json:"on_the_way"`
	Expected                       bool
	Fixes                          []struct{ Change, Command, Section, Entry, Then string }
}

// groupsOf returns what the report has to say of the script, probes aside.
func groupsOf(t *testing.T, script string) (groups []reportGroup) {
	t.Helper()
	start := time.Now()
	sh(t, script)
	report := "macagent report --since " + start.Format(time.RFC3339Nano)
	// A last denial shows that all before it have arrived.
	sh(t, "macagent exec --label 9 -- touch /etc/marker || true")
	eventually(t, report+" --label 9 | grep -q touch")
	t.Log(sh(t, report+" --all; macagent events --since "+start.Format(time.RFC3339Nano)))
	for line := range strings.Lines(sh(t, report+" --json 2>/dev/null")) {
		var g reportGroup
		if err := json.Unmarshal([]byte(line), &g); err != nil {
			t.Fatalf("%v: %s", err, line)
		}
		if g.Program != "/usr/bin/touch" && g.Probe == "" && !g.OnTheWay {
			groups = append(groups, g)
		}
	}
	if text := sh(t, report); strings.Count(text, "\n  program ") != len(groups)+strings.Count(text, " /usr/bin/touch at ") {
		t.Errorf("%d groups in JSON, and in text:\n%s", len(groups), text)
	}
	return groups
}

func TestReviewed(t *testing.T) {
	sh(t, accounts)
	write(t, "/root/policy.yaml", sitePolicy)
	sh(t, `macagent apply /root/policy.yaml; mkdir /srv/planes; echo wings >/srv/planes/plan; macagent label set -R 1:0:2 /srv/planes
		macagent apply /usr/share/macagent/system-integrity.yaml`)
	for _, mode := range []string{"permissive", "enforce"} {
		sh(t, "macagent mode "+mode)
		t.Run(mode+" login", func(t *testing.T) {
			groups := groupsOf(t, ssh+"-tt alice@guest 'sudo true && cat /srv/planes/plan; true' </dev/null")
			if len(groups) != 1 || groups[0].Program != "/usr/bin/cat" || groups[0].Origin != "alice" || !groups[0].Expected {
				t.Errorf("got %+v", groups)
			}
		})
		t.Run(mode+" service", func(t *testing.T) {
			write(t, "/etc/systemd/system/nothing.service",
				"[Service]\nType=oneshot\nExecStart=/bin/true\nUser=bob\nPAMName=macagent-service\nEnvironment=MACAGENT_LABEL=2\n")
			write(t, "/etc/systemd/system/idle.service", "[Service]\nType=oneshot\nExecStart=/bin/true\n")
			sh(t, "systemctl daemon-reload; macagent service set idle 2")
			if groups := groupsOf(t, "systemctl start nothing idle"); len(groups) > 0 {
				t.Errorf("got %+v", groups)
			}
		})
	}
	t.Run("a service's label and directory as the fixes", func(t *testing.T) {
		write(t, "/etc/systemd/system/copy.service", "[Service]\nType=oneshot\nExecStart=/bin/dd if=/srv/planes/plan of=/srv/copies/plan\n")
		sh(t, "mkdir /srv/copies; systemctl daemon-reload")
		for _, want := range []string{"macagent service set copy.service 1:63:0x2", "macagent service set copy.service 1:63:0x2 --dir /srv/copies"} {
			groups := groupsOf(t, "! systemctl start copy")
			if len(groups) != 1 || groups[0].Origin != "copy.service" || groups[0].Expected || len(groups[0].Fixes) != 1 || groups[0].Fixes[0].Command != want {
				t.Fatalf("got %+v, want %s", groups, want)
			}
			sh(t, want)
			write(t, "/root/fix.yaml", groups[0].Fixes[0].Section+":\n  "+groups[0].Fixes[0].Entry+"\n")
			sh(t, "macagent apply /root/fix.yaml")
		}
		prints(t, "systemctl restart copy; macagent exec --label 1:0:2 -- cat /srv/copies/plan", "wings")
	})
	t.Run("a clearance as the fix", func(t *testing.T) {
		groups := groupsOf(t, "! "+ssh+"alice@guest cat /srv/planes/plan")
		if len(groups) != 1 || len(groups[0].Fixes) != 1 || groups[0].Fixes[0].Section != "clearances" {
			t.Fatalf("got %+v", groups)
		}
		fix := groups[0].Fixes[0]
		write(t, "/root/fix.yaml", "clearances:\n  "+fix.Entry+"\n")
		sh(t, "macagent apply /root/fix.yaml")
		prints(t, "MACAGENT_LABEL='"+strings.TrimPrefix(fix.Then, "alice logs in at ")+"' su alice -c 'cat /srv/planes/plan'", "wings")
	})
}
