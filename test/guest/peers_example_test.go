//go:build guest

package guest

import (
	"testing"

	"macagent/contrib"
)

func TestTheExampleServerAnswersEachClientAtItsLabel(t *testing.T) {
	host := enforcingHost(t)
	source, err := contrib.Files.ReadFile("multilevel/server.c")
	must(t, err)
	program, path, plan := host.Path("multilevel"), host.Path("socket"), host.File(tankTeam)
	host.Command("cc", "-o", program, host.WriteFile(program+".c", string(source))).Succeeds()
	server := host.As("0").Priv("priv_sock,setmac").Cmd(program, path, "sh", "-c", "cat $0 2>/dev/null || echo refused", plan)
	must(t, server.Start())
	t.Cleanup(func() { _, _ = server.Process.Kill(), server.Wait() }) // reports the kill

	for label, answer := range map[string]string{tankTeam: contents, aircraftTeam: "refused\n"} {
		client := unixStream.open(host.As(label))
		eventually(t, "the server to listen", func() bool { return client.do(sockConnect, path).Err == nil })
		client.do(sockReceive).Prints(answer)
	}
}
