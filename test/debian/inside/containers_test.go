//go:build debian

package inside

import (
	"fmt"
	"os"
	"strings"
	"testing"
	"time"
)

const (
	tanks      = " --annotation macagent.label=Secret::Tanks "
	planes     = " --annotation macagent.label=Secret::Planes "
	asTanks    = "macagent exec --label Secret::Tanks -- "
	boxPolicy  = "levels: {Secret: 2}\ncategories: {Tanks: 0x1, Planes: 0x2}\n"
	boxImage   = " localhost/box "
	dockerJSON = `{"runtimes": {"crun": {"path": "crun"}}}`
)

// The image is Debian's busybox, with something in each place that a test looks at.
const buildImage = `
mkdir -p /root/image/{bin,etc,data,tmp,home,run} /srv/{tanks/below,planes,secret}; cd /root/image
cp /usr/bin/busybox bin; for name in $(busybox --list); do ln -s busybox bin/$name 2>/dev/null || true; done
echo root:x:0:0::/:/bin/sh >etc/passwd; echo root:x:0: >etc/group; echo hello >etc/motd; echo seed >data/seed; echo gone >etc/gone
chmod 1777 tmp; mknod etc/device c 10 236
tar -cf ../image.tar .
echo tank-plan >/srv/tanks/below/plan; echo plane-plan >/srv/planes/plan; cp /usr/bin/busybox /srv/tanks/below/cat
macagent apply /root/boxes.yaml
macagent label set -R Secret::Tanks /srv/tanks /srv/secret; macagent label set -R Secret::Planes /srv/planes
podman import -q ../image.tar localhost/box
`

// engine is one way to run a container.
type engine struct{ program, runtime string }

var (
	podman     = engine{"podman", "crun"}
	docker     = engine{"docker", "runc"}
	allEngines = []engine{podman, {"podman", "runc"}, docker, {"docker", "crun"}}
)

func (e engine) String() string { return e.program + "-" + e.runtime }

// run is the start of a command line. The first two engines are the defaults.
func (e engine) run() string {
	if e == podman || e == docker {
		return e.program + " run --stop-timeout 1 "
	}
	return fmt.Sprintf("%s run --runtime %s --stop-timeout 1 ", e.program, e.runtime)
}

func (e engine) exec(name, script string) string {
	return fmt.Sprintf("%s exec %s sh -ec '%s'", e.program, name, script)
}

func (e engine) inspect(t *testing.T, name, field string) string {
	t.Helper()
	return sh(t, fmt.Sprintf("%s inspect -f '{{%s}}' %s", e.program, field, name))
}

func once(t *testing.T, mark string, setUp func()) {
	t.Helper()
	if _, err := os.Stat(mark); err != nil {
		setUp()
		write(t, mark, "")
	}
}

func containerHost(t *testing.T) {
	t.Helper()
	once(t, "/root/boxes-ready", func() {
		write(t, "/root/boxes.yaml", boxPolicy)
		sh(t, buildImage+"mkdir -p /etc/docker")
		write(t, "/etc/docker/daemon.json", dockerJSON)
		sh(t, "systemctl enable --now docker; docker import /root/image.tar localhost/box")
	})
}

// TestContainersLabelled starts from a host that has just got the package.
func TestContainersLabelled(t *testing.T) {
	containerHost(t)
	t.Run("before Docker's step", func(t *testing.T) {
		fails(t, docker.run()+"--rm --network none"+tanks+boxImage+"echo ran", "macagent-setup docker")
		prints(t, docker.run()+"--rm --network none"+boxImage+"echo ran", "ran")
		sh(t, "macagent-setup docker")
	})
	for _, e := range allEngines {
		t.Run(e.String(), func(t *testing.T) { testLifeOfAContainer(t, e) })
	}
	t.Run("terminal", testContainerTerminal)
	t.Run("logs", testContainerLogs)
	t.Run("volumes", testContainerVolumes)
	t.Run("networks", testContainerNetworks)
	t.Run("refusals", testContainerRefusals)
	t.Run("privileged", testPrivilegedContainer)
	t.Run("for the next boot", func(t *testing.T) {
		for _, e := range []engine{podman, docker} {
			sh(t, e.run()+"-d --name kept --restart always -v kept:/data"+tanks+boxImage+"sh -c 'echo run >>/runs; exec sleep 9999'")
			eventually(t, e.exec("kept", "test -e /runs"))
		}
		sh(t, "macagent apply /usr/share/macagent/system-integrity.yaml")
		prints(t, podman.exec("kept", "echo more >>/data/seed; echo more >>/etc/motd; cat /etc/motd"), "hello more")
	})
}

// TestContainersRebooted finds the containers of the last boot, under the integrity policy.
func TestContainersRebooted(t *testing.T) {
	t.Run("kept", func(t *testing.T) {
		sh(t, "podman start kept; systemctl start docker")
		for _, e := range []engine{podman, docker} {
			eventually(t, e.exec("kept", `[ "$(cat /runs | wc -l)" = 2 ]; echo x >>/etc/gone; echo x >/data/new`))
			sh(t, e.program+" rm -f kept; "+e.program+" volume rm kept")
		}
		noDebris(t)
	})
	t.Run("default", testDefaultLabel)
	// Last, since Docker 26 never removes the layer of a container that it has exported.
	t.Run("export", func(t *testing.T) {
		const work = boxImage + "sh -c 'mkdir /deep; echo scribbled >/deep/named; echo scribbled >/new'"
		for _, e := range []engine{podman, docker} {
			leaks := fmt.Sprintf("%s export box 2>&1 | grep -ac -e scribbled -e deep/named || true; %[1]s rm box", e.program)
			prints(t, e.run()+"--name box --network none"+tanks+work+"; "+leaks, "0 box")
			if out := sh(t, e.run()+"--name box --network none"+work+"; "+leaks); strings.HasPrefix(out, "0") {
				t.Errorf("%s exported nothing of an unlabelled container", e)
			}
		}
	})
}

const ordinaryWork = `
echo scribbled >/new; echo scribbled >>/etc/motd; rm /etc/gone; mv /bin/yes /bin/aye; ln /new /linked; ln -s new /pointer
for dir in /tmp /dev/shm /dev /data /scratch /v; do echo scribbled >$dir/f; done
mkdir -p /deep/$(seq -s/ 50); echo scribbled >/deep/$(seq -s/ 50)/f
echo carl:x:1000:1000::/:/bin/sh >>/etc/passwd; echo out >/dev/stdout; cat /pointer /data/seed`

func testLifeOfAContainer(t *testing.T, e engine) {
	since := time.Now()
	id := sh(t, e.run()+"-d --name box --network none"+tanks+"-v /srv/tanks/below:/v -v /srv/planes:/other -v /data --tmpfs /scratch -w /v "+
		"--health-cmd '/v/cat /v/plan' --health-interval 20s --health-timeout 5m"+boxImage+
		"sh -c '/v/cat plan; exec sleep 9999' 2>&1 | tail -1")
	prints(t, e.exec("box", ordinaryWork), "out scribbled seed")
	prints(t, e.program+" exec -u carl box /v/cat /v/plan", "tank-plan")
	eventually(t, e.program+" inspect -f '{{.State.Health.Status}}' box | grep -x healthy")
	says(t, "macagent ps -n | grep -F 'sleep 9999 [container "+id[:12]+"]'", " 2:0:0x1 ")
	noDenials(t, since)

	upper, volume := e.inspect(t, "box", ".GraphDriver.Data.UpperDir"), e.inspect(t, "box", `range .Mounts}}{{if .Name}}{{.Source}}{{end}}{{end`)
	for _, file := range []string{upper + "/new", upper + "/etc/motd", volume + "/f"} {
		fails(t, "cat "+file, "Permission denied")
		says(t, asTanks+"cat "+file, "scribbled")
	}
	lower, _, _ := strings.Cut(e.inspect(t, "box", `.GraphDriver.Data.LowerDir`), " ")
	prints(t, "cat "+lower[strings.LastIndex(lower, ":")+1:]+"/etc/motd", "hello")

	fails(t, e.exec("box", "cat /other/plan"), "Permission denied")
	eventually(t, "macagent events --json --path /srv/planes | grep -F '\"host_path\":\"/srv/planes' | grep -F "+id)
	says(t, "macagent report --since "+since.Format(time.RFC3339Nano)+" --path /srv/planes", "(container "+id[:12]+")", "(on the host: /srv/planes")
	t.Run("nothing is handed down", func(t *testing.T) {
		sh(t, "rm -rf /root/out; mkdir /root/out")
		for _, command := range []string{"cp box:/new /root/out", "cp box:/deep /root/out", "cp box:/etc/passwd /root/out", "cp box:/v/plan /root/out", "commit box leaked"} {
			// Docker passes over a directory that it cannot list.
			if out, err := try(e.program + " " + command); err == nil && !strings.Contains(command, "/deep") {
				t.Errorf("%s succeeded: %s", command, out)
			}
		}
		prints(t, fmt.Sprintf(`{ grep -r '' /root/out; find /root/out; %s logs box; %[1]s inspect box; journalctl -b; } 2>&1 |
			grep -v -e 'macagent\[' | grep -a -e tank-plan -e scribbled -e deep/1 -e carl: | head -5`, e.program), "")
		sh(t, e.program+" cp /etc/hostname box:/given")
	})

	since = time.Now()
	sh(t, e.program+" restart box")
	prints(t, e.exec("box", "echo again >>/given; cat /given /data/f /etc/motd"), "guest again scribbled hello scribbled")
	sh(t, e.program+" stop box; "+e.program+" rm -v box")
	noDenials(t, since)
	noDebris(t)
}

// noDebris checks that nothing classified is left of the containers that were removed.
func noDebris(t *testing.T) {
	t.Helper()
	eventually(t, "! macagent export /var/lib/containers /var/lib/docker /run | grep 'label: \"[1-9]'")
	eventually(t, "! ls /run/macagent/containers | grep -v default")
}
