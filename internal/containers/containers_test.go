package containers

import (
	"encoding/json"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/moby/sys/mountinfo"
	"github.com/opencontainers/runtime-spec/specs-go"
)

func TestARuntimesCommandLine(t *testing.T) {
	for line, want := range map[string]Command{
		"--root /run/create --log /l --log-format json create --bundle /b --pid-file p id": {Verb: "create", ID: "id", Bundle: "/b", log: "/l", jsonLog: true},
		"--systemd-cgroup --log=file:/l run -b=/b id":                                      {Verb: "run", ID: "id", Bundle: "/b", log: "/l"},
		"exec --process /p --detach id":                                                    {Verb: "exec", ID: "id", Bundle: ".", Process: "/p"},
		"--version":                                                                        {Bundle: "."},
		"create --bundle":                                                                  {Verb: "create"},
	} {
		if got := ParseCommand(strings.Fields(line)); got != want {
			t.Errorf("%s: got %+v, want %+v", line, got, want)
		}
	}
}

func TestASlipInAnAnnotationIsAnError(t *testing.T) {
	for key, why := range map[string]string{
		"macagent.label": "", "macagent.lable": "there is no annotation", "Macagent.Label": "there is no annotation",
		"macagent.privileges": "missing or empty",
	} {
		b := Bundle{Annotations: map[string]string{key: "2", "other": "x"}}
		label, _, err := b.Asked()
		if !b.Asks() || why == "" && (err != nil || label != "2") || why != "" && (err == nil || !strings.Contains(err.Error(), why)) {
			t.Errorf("%s: asks %v for %q, %v", key, b.Asks(), label, err)
		}
	}
	if b := (Bundle{Annotations: map[string]string{"io.macagent.label": "2"}}); b.Asks() {
		t.Error("another's annotation was taken for ours")
	}
}

func TestRewritingKeepsWhatTheEngineWrote(t *testing.T) {
	dir := t.TempDir()
	const before = `{"unknown":{"big":18446744073709551615},"hooks":{"createRuntime":[{"path":"/theirs"}]},
		"mounts":[{"destination":"/dev/shm","source":"/old","extra":true},{"destination":"/v","source":"/v"}]}`
	const after = `{"hooks":{"createRuntime":[{"path":"/ours"},{"path":"/theirs"}]},` +
		`"mounts":[{"destination":"/dev/shm","extra":true,"source":"/new"},{"destination":"/v","source":"/v"}],"unknown":{"big":18446744073709551615}}`
	if err := os.WriteFile(filepath.Join(dir, configName), []byte(before), 0o600); err != nil {
		t.Fatal(err)
	}
	if err := (&Bundle{Dir: dir}).Rewrite(specs.Hook{Path: "/ours"}, "/new"); err != nil {
		t.Fatal(err)
	}
	if got, _ := os.ReadFile(filepath.Join(dir, configName)); string(got) != after {
		t.Errorf("got  %s\nwant %s", got, after)
	}
}

func TestAPathInAContainerHasTheHostsName(t *testing.T) {
	mount := func(minor int, root, point string) *mountinfo.Info {
		return &mountinfo.Info{Minor: minor, Root: root, Mountpoint: point}
	}
	host := Mounts{mount(1, "/srv/tanks", "/alias"), mount(1, "/", "/"), mount(2, "/", "/store/merged")}
	paths := Mounts{mount(2, "/", "/"), mount(1, "/srv/tanks/a", "/v"), mount(3, "/", "/v/tmp")}.Paths("/", host)
	for path, want := range map[string]string{
		"/": "/store/merged", "/etc/x": "/store/merged/etc/x", "/v/plan": "/srv/tanks/a/plan", "/vv": "/store/merged/vv", "/v/tmp/x": "", "relative": "",
	} {
		if got := paths.OnHost(path); got != want {
			t.Errorf("%s: got %q, want %q", path, got, want)
		}
	}
}

func TestOnlyLogsThatCanHoldALabelPass(t *testing.T) {
	for args, want := range map[string]Logs{
		"-l k8s-file:/a/log":                   {Files: []string{"/a/log", "/a/log.tmp"}},
		"--log-path journald":                  {Journal: 7},
		"-l none --exit-command podman -l bad": {},
	} {
		if got, err := conmonLogs(7, strings.Fields(args)); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, %v", args, got, err)
		}
	}
	if _, err := conmonLogs(7, []string{"-l", "syslog"}); err == nil {
		t.Error("Podman's unknown driver passed")
	}
	dir := t.TempDir()
	for driver, passes := range map[string]bool{"json-file": true, "local": true, "none": true, "journald": false, "": false} {
		text, _ := json.Marshal(map[string]any{"LogConfig": map[string]string{"Type": driver}})
		if err := os.WriteFile(filepath.Join(dir, "hostconfig.json"), text, 0o600); err != nil {
			t.Fatal(err)
		}
		if _, err := dockerLogs(dir, "id"); (err == nil) != passes {
			t.Errorf("Docker's driver %q: %v", driver, err)
		}
	}
}

func TestTheKernelsEscapesInALayersPath(t *testing.T) {
	if got := unescape(`/a\054b\134c\9\0`); got != `/a,b\c\9\0` {
		t.Errorf("got %q", got)
	}
}
