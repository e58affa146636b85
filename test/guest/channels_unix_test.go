//go:build guest

package guest

import (
	"os"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"
)

// fromAbove has a classified stranger and an unclassified object, such as the network.
var fromAbove = crossing{owner: "0:0:0x0", stranger: "2:0:0x1", rule: "level"}

// sharedDirectory is one in which both teams can make and find names.
func sharedDirectory(host *Host) string {
	if sharedDirectories[host.Root] == "" {
		sharedDirectories[host.Root] = host.Dir("3:0:0x3:ccnr")
	}
	return sharedDirectories[host.Root]
}

var sharedDirectories = map[string]string{}

func socketPath(host *Host) string { return filepath.Join(sharedDirectory(host), uniqueName("socket")) }
func abstractName(*Host) string    { return "@" + uniqueName("socket") }

func unixRow(name string, kind socketKind, newAddress func(*Host) string) channel {
	return channel{name: name, try: func(host *Host, owner string, actor Subject) *Outcome {
		address := newAddress(host)
		return kind.talk(actor, kind.serve(host.As(owner), address), address)
	}}
}

// receivedRow has a multi-level server pass the actor a socket of the owner's label.
func receivedRow(name string, pair crossing, use Action, args ...any) channel {
	return channel{name: name, crossing: pair, try: func(host *Host, owner string, actor Subject) *Outcome {
		address := abstractName(host)
		inbox := unixDatagram.serve(actor, address)
		unixDatagram.open(host.As(owner).Priv("priv_sock")).do(sockDonate, address).Allowed()
		return socket{actor, inbox.do(sockCollect).Allowed().Output}.do(use, args...)
	}}
}

// inheritedRow has the actor inherit an unclassified socket, which prepare may bind.
func inheritedRow(name string, prepare func(host *Host, fd int), use Action, args ...any) channel {
	return channel{name: name, crossing: fromAbove, try: func(host *Host, _ string, actor Subject) *Outcome {
		file := ownSocket(host, unixStream)
		prepare(host, int(file.Fd()))
		return socket{actor.With(file), "3"}.do(use, args...)
	}}
}

// ownSocket makes a socket in the test's own process.
func ownSocket(host *Host, kind socketKind) *os.File {
	fd, err := unix.Socket(kind.family, kind.style|unix.SOCK_CLOEXEC, kind.protocol)
	must(host.t, err)
	file := os.NewFile(uintptr(fd), "socket")
	host.t.Cleanup(func() { file.Close() })
	return file
}

func bindOwn(host *Host, fd int) { must(host.t, unix.Bind(fd, socketAddress(abstractName(host)))) }

func listenWithCaller(host *Host, fd int) {
	address := socketAddress(abstractName(host))
	must(host.t, unix.Bind(fd, address))
	must(host.t, unix.Listen(fd, 1))
	must(host.t, unix.Connect(int(ownSocket(host, unixStream).Fd()), address))
}

var _ = channels("unix", []channel{
	unixRow("named stream", unixStream, socketPath),
	unixRow("named seqpacket", unixSeqpacket, socketPath),
	unixRow("named datagram", unixDatagram, socketPath),
	unixRow("abstract stream", unixStream, abstractName),
	unixRow("abstract seqpacket", unixSeqpacket, abstractName),
	unixRow("abstract datagram", unixDatagram, abstractName),
	{name: "datagram connect", crossing: writingDown, try: func(host *Host, owner string, actor Subject) *Outcome {
		address := abstractName(host)
		unixDatagram.serve(host.As(owner), address)
		return unixDatagram.open(actor).do(sockConnect, address)
	}},
	{name: "relabelled socket file", crossing: fromAbove, try: func(host *Host, owner string, actor Subject) *Outcome {
		address := socketPath(host)
		server := unixStream.serve(actor, address)
		host.SetLabel(owner, address)
		return unixStream.talk(actor, server, address)
	}},
	{name: "socket file integrity", crossing: confinedRoot, try: func(host *Host, owner string, actor Subject) *Outcome {
		address := socketPath(host)
		server := unixStream.serve(host.As(owner), address)
		host.SetLabel(owner, address)
		return unixStream.talk(actor, server, address)
	}},
	{name: "socket file times", crossing: writingDown, try: func(host *Host, owner string, actor Subject) *Outcome {
		address := socketPath(host)
		unixStream.serve(host.As(owner), address)
		return actor.Do(runScript, "touch -c "+address)
	}, refused: func(o *Outcome) { o.Says("Permission denied").Reported("level") }},
	receivedRow("received send", acrossTeams, sockSend, "x"),
	receivedRow("received write", writingDown, sockWrite, "x"),
	receivedRow("received recv", acrossTeams, sockPoll),
	receivedRow("received read from above", writingDown, sockRead),
	receivedRow("received shutdown", writingDown, sockShutdown),
	receivedRow("received getsockopt", acrossTeams, sockGetOption, unix.SOL_SOCKET, unix.SO_SNDBUF),
	receivedRow("received ioctl", acrossTeams, sockQueued),
	receivedRow("received setsockopt", writingDown, sockSetOption, unix.SOL_SOCKET, unix.SO_SNDBUF, intOption(8192)),
	inheritedRow("inherited bind", func(*Host, int) {}, sockBind, "@"),
	inheritedRow("inherited listen", bindOwn, sockListen),
	inheritedRow("inherited accept", listenWithCaller, sockAccept),
})

func TestPrivSockCrossesClassifications(t *testing.T) {
	host := enforcingHost(t)
	tanks, aircraft := host.As(acrossTeams.owner), host.As(acrossTeams.stranger)
	for _, c := range []struct {
		name    string
		kind    socketKind
		address func(*Host) string
	}{
		{"named stream", unixStream, socketPath},
		{"named datagram", unixDatagram, socketPath},
		{"abstract stream", unixStream, abstractName},
		{"abstract datagram", unixDatagram, abstractName},
		{"tcp4", tcp4, func(*Host) string { return freshPort("127.0.0.1") }},
		{"tcp6", tcp6, func(*Host) string { return freshPort("::1") }},
		{"udp4", udp4, func(*Host) string { return freshPort("127.0.0.1") }},
		{"udp6", udp6, func(*Host) string { return freshPort("::1") }},
	} {
		host.Run(c.name, func(_ *testing.T, host *Host) {
			tanks.host, aircraft.host = host, host
			address := c.address(host)
			multiLevel := c.kind.serve(tanks.Priv("priv_sock"), address)
			c.kind.talk(aircraft, multiLevel, address).Allowed()
			c.kind.talk(host.As("0"), multiLevel, address).Allowed()

			address = c.address(host)
			plain := c.kind.serve(tanks, address)
			c.kind.talk(aircraft.Priv("priv_sock"), plain, address).Allowed()
			c.kind.talk(aircraft, plain, address).Denied("categories")
		})
	}
}

func TestPrivSockUsesAnInheritedSocketButNoFile(t *testing.T) {
	host := enforcingHost(t)
	address := abstractName(host)
	server, client := unixDatagram.serve(host.System(), address), ownSocket(host, unixDatagram)
	must(t, unix.Connect(int(client.Fd()), socketAddress(address)))

	host.As("2").With(client).Do(sockWrite, 3, "refused").Denied("level")
	host.As("2").Priv("priv_sock").With(client).Do(sockWrite, 3, "allowed").Allowed()
	server.do(sockReceive).Prints("allowed")
	host.As("2").Priv("priv_sock").Write(host.File("")).Denied("level")
}

func TestEHoleOpensANamedSocketToEveryLabel(t *testing.T) {
	host := enforcingHost(t)
	address := host.Path("log")
	log, client := unixDatagram.serve(host.System(), address), unixDatagram.open(host.As("2"))

	if event := client.do(sockSend, "refused", address).Denied("level"); event.File.Path != address {
		t.Errorf("want %s in %s", address, event.Line)
	}
	host.SetLabel("0:0:0:ehole", address)
	client.do(sockSend, "allowed", address).Allowed()
	log.do(sockReceive).Prints("allowed")
}

func TestAHandedOverSocketReachesOnlyItsPeer(t *testing.T) {
	host := enforcingHost(t)
	address, other := host.Path("log"), abstractName(host)
	log, stdout := unixDatagram.serve(host.System(), address), ownSocket(host, unixDatagram)
	unixDatagram.serve(host.System(), other)
	must(t, unix.Connect(int(stdout.Fd()), socketAddress(address)))
	run := func(label string, act Action, args ...string) error {
		cmd := host.As(label).Cmd(append([]string{self, "action", string(act), "1"}, args...)...)
		cmd.Stdout = stdout
		return cmd.Run()
	}

	must(t, run("2", sockSend, "logged"))
	log.do(sockReceive).Prints("logged")
	if run("2", sockSend, "leak", other) == nil || run("2", sockConnect, other) == nil {
		t.Error("the session named another peer")
	}
	must(t, run("0", sockSend, "public", other))
	must(t, run("0", sockConnect, other))
}
