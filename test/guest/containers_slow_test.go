//go:build guest && slow

package guest

import (
	"strings"
	"testing"
)

func TestAContainerThatTheAgentWouldNeverHearOfDoesNotRun(t *testing.T) {
	host := enforcingHost(t)
	container := bareContainers(t, host)

	host.StopAgent()
	started := 0
	for ; started < 1000; started++ {
		if output, err := host.System().Cmd(container("{}", "true")...).CombinedOutput(); err != nil {
			if !strings.Contains(string(output), "temporarily unavailable") {
				t.Fatalf("%v: %s", err, output)
			}
			break
		}
	}
	if started < 500 || started > 600 {
		t.Errorf("%d containers started while the agent was stopped, want about 580", started)
	}
	host.StartAgent()
	eventually(t, "a container starts again", func() bool { return host.System().Cmd(container("{}", "true")...).Run() == nil })
}
