//go:build debian

package inside

import (
	"testing"
	"time"
)

const quick = "--rm --network none "

func testContainerTerminal(t *testing.T) {
	for _, e := range []engine{podman, docker} {
		since := time.Now()
		// The program itself is classified, so it has the label from its first instruction.
		prints(t, "echo typed | "+e.run()+quick+"-i --read-only -v /srv/tanks/below:/v"+tanks+boxImage+"/v/cat /v/plan -", "tank-plan typed")
		openTerminal(t, e.run()+quick+"-it -v /srv/tanks/below:/v"+tanks+boxImage+"sh").
			expect("# ").send("cat /v/plan >$(tty); exit\n").expect("tank-plan")
		eventually(t, `[ -z "$(`+e.program+` ps -aq)" ]`)
		noDenials(t, since)
	}
}

func testContainerLogs(t *testing.T) {
	const talk = boxImage + "sh -c 'for i in $(seq 400); do echo line-$i-of-a-log-that-is-rotated; done'"
	for e, options := range map[engine]string{podman: "--log-driver k8s-file --log-opt max-size=8k", docker: "--log-opt max-size=8k --log-opt max-file=2"} {
		prints(t, e.run()+"--name talker --network none "+options+tanks+talk+" | wc -l", "400")
		log := e.inspect(t, "talker", map[engine]string{podman: ".HostConfig.LogConfig.Path", docker: ".LogPath"}[e])
		says(t, asTanks+"cat "+log, "line-400-")
		fails(t, e.program+" logs talker", "permission denied")
		prints(t, "grep -rhs line-.*-of $(dirname "+log+") --include '*.log*' || true; "+e.program+" rm talker", "talker")
	}
	says(t, podman.run()+"--name talker --network none"+tanks+boxImage+"true; podman logs talker; podman rm talker", "not kept in the journal")
	says(t, podman.run()+"--name talker --network none"+boxImage+"echo kept >/dev/null; podman logs talker; podman rm talker", "kept talker")
	fails(t, docker.run()+quick+"--log-driver journald"+tanks+boxImage+"true", "cannot keep a label")
	noDebris(t)
}

func testContainerVolumes(t *testing.T) {
	sh(t, podman.run()+quick+"-v old:/old"+boxImage+"sh -c 'echo public >/old/f'; podman volume create empty")
	says(t, podman.run()+quick+"-v old:/old -v empty:/new"+tanks+boxImage+"sh -c 'echo secret >/new/f; cat /old/f; touch /old/g || true'",
		"public", "Permission denied")
	fails(t, podman.run()+quick+"-v empty:/new"+planes+boxImage+"cat /new/f", "Permission denied")
	prints(t, podman.run()+quick+"-v empty:/new"+tanks+boxImage+"cat /new/f; podman volume rm old empty | sort", "secret empty old")
	noDebris(t)
}

func testContainerNetworks(t *testing.T) {
	const server = boxImage + "sh -c 'echo served >/tmp/index.html; echo shared >/dev/shm/f; exec httpd -f -h /tmp'"
	// A container's first process would ignore timeout's signal.
	fetch := func(address string) string {
		return boxImage + "sh -c 'timeout 10 wget -qO- http://" + address + "/ || exit'"
	}
	// Docker's firewall drops what crosses any other bridge, labelled or not.
	sh(t, "iptables -I DOCKER-USER -i podman0 -o podman0 -j ACCEPT")
	sh(t, "podman pod create --name pod; "+podman.run()+"-d --pod pod"+tanks+server)
	prints(t, podman.run()+"--rm --pod pod"+tanks+boxImage+"sh -c 'wget -qO- http://127.0.0.1/; cat /dev/shm/f'", "served shared")
	prints(t, podman.run()+"--rm --pod pod"+planes+boxImage+"sh -c 'timeout 10 wget -qO- http://127.0.0.1/ || echo refused; ls /dev/shm' 2>/dev/null", "refused")
	sh(t, "podman pod rm -f -t1 pod")
	for _, e := range []engine{podman, docker} {
		sh(t, e.run()+"-d --name server"+tanks+server)
		address := e.inspect(t, "server", ".NetworkSettings.IPAddress")
		prints(t, e.run()+"--rm"+tanks+fetch(address), "served")
		prints(t, e.run()+"--rm"+planes+fetch(address)+" 2>/dev/null || echo refused", "refused")
		sh(t, e.program+" rm -f server")
	}
	noDebris(t)
}

func testContainerRefusals(t *testing.T) {
	const ran = boxImage + "touch /ran/it"
	start := podman.run() + quick + "-v /srv/ran:/ran "
	sh(t, "mkdir -p -m 777 /srv/ran; useradd -G docker dora")
	// This runtime is not ours, and damages the bundle once it has read it.
	write(t, "/root/crun", `#!/bin/sh
		/usr/bin/crun "$@" || exit
		for word; do [ "$last" != --bundle ] || echo damaged >"$word/config.json"; last=$word; done`)
	sh(t, "chmod +x /root/crun")
	for command, why := range map[string]string{
		start + "--runtime /root/crun" + tanks + ran:                            "cannot tell whether",
		start + "--annotation macagent.label=Nonesuch" + ran:                    "Nonesuch",
		start + "--annotation macagent.lable=2" + ran:                           "there is no annotation",
		start + tanks + "--annotation macagent.privileges=all-of-them" + ran:    "all-of-them",
		start + "--cgroups disabled" + tanks + ran:                              "no cgroup of its own",
		start + "--runtime /usr/bin/crun" + tanks + ran:                         "its runtime did not ask",
		"macagent exec --label 0:High -- " + start + tanks + ran:                "setmac",
		docker.run() + quick + "--annotation macagent.label=2:0:0:ccnr" + ran:   "cannot have the flag",
		"runuser -u dora -- " + docker.run() + quick + tanks + ran:              "permission denied",
		"macagent exec --label 0:High -- " + docker.run() + quick + tanks + ran: "permission denied",
	} {
		fails(t, command, why)
	}

	sh(t, podman.run()+"-d --name box --network none -v /srv/tanks/below:/v"+tanks+boxImage+"sleep 9999")
	fails(t, "macagent exec --label 0:High -- "+podman.exec("box", "cat /v/plan"), "Error")
	sh(t, "systemctl stop macagent")
	fails(t, start+tanks+ran, "agent is not running")
	prints(t, podman.run()+quick+boxImage+"echo plain; "+podman.exec("box", "cat /v/plan"), "plain tank-plan")
	sh(t, "systemctl start macagent; podman rm -f box")
	prints(t, "ls /srv/ran", "")

	write(t, "/root/Containerfile", "FROM localhost/box\nLABEL macagent.label=Secret::Tanks\n")
	sh(t, "podman build -q --annotation macagent.label=Secret::Tanks -t chooser -f /root/Containerfile /srv/ran")
	fails(t, podman.run()+quick+"-v /srv/tanks/below:/v localhost/chooser cat /v/plan", "Permission denied")
	prints(t, podman.run()+quick+"-v /srv/planes:/v"+tanks+"--annotation macagent.privileges=readsearch"+boxImage+"cat /v/plan", "plane-plan")
	noDebris(t)
}

func testPrivilegedContainer(t *testing.T) {
	const attempts = `
		try() { sh -c "$1" >/dev/null 2>&1 && echo "$1"; }
		try "touch /tmp/own"; try "touch /host/tmp/out"; try "cat /host/srv/planes/plan"; try "head -c1 /dev/vda"
		try ": <>/dev/mapper/control"; try ": <>/etc/device"; try "mount -t tmpfs none /tmp"; try "echo 1 >/proc/sys/vm/drop_caches"
		try "echo $$ >/sys/fs/cgroup/cgroup.procs"; try "nsenter -t1 -m true"; try "kill -0 1"; try "ip link add out type veth"
		try "chroot /host macagent exec --label 0 -- true"; try "chroot /host docker ps"; true`
	for _, e := range []engine{podman, docker} {
		prints(t, e.run()+"--rm --privileged --pid host --network host -v /:/host"+tanks+boxImage+"sh -c '"+attempts+"'", "touch /tmp/own")
	}
}

func testDefaultLabel(t *testing.T) {
	const work = "-v /etc:/host" + boxImage + "sh -c 'echo x >>/etc/motd && touch /data/f /dev/shm/f && echo own; touch /host/f 2>/dev/null && echo host; true'"
	prints(t, podman.run()+quick+work, "own host")
	write(t, "/root/default.yaml", `containers: {default: "0:Low"}`)
	says(t, "macagent apply /root/default.yaml", "+ containers default:")
	for _, e := range []engine{podman, docker} {
		prints(t, e.run()+quick+"-v /data "+work, "own")
	}
	prints(t, podman.run()+quick+"--annotation macagent.label=0:High "+work, "own host")
	fails(t, podman.run()+quick+"--runtime /usr/bin/crun "+work, "must have a label")
	fails(t, "macagent exec --label 0 -- touch /var/lib/docker/containers/planted", "Permission denied")

	sh(t, "systemctl stop macagent")
	fails(t, podman.run()+quick+work, "agent is not running")
	fails(t, podman.run()+quick+"--runtime /usr/bin/crun "+work, "not permitted")
	write(t, "/root/default.yaml", `containers: {}`)
	sh(t, "systemctl start macagent; macagent apply /root/default.yaml")
	prints(t, podman.run()+quick+work, "own host")
}
