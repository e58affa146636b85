//go:build guest

package guest

import (
	"fmt"
	"os"
	"strings"
	"testing"
)

func TestKeepChangesPartOfEachLabel(t *testing.T) {
	host := enforcingHost(t)
	top := host.Dir("", "open", "secret/file", "key")
	host.LabelTree("2:0:0x1", top+"/secret")
	host.LabelAlone("1:1:0:ssi", top+"/key")

	if o := host.Macagent("label", "set", "-R", "--keep", "classification,ssi", "0:High:0:iinh", top).Prints(""); o.Stderr != "" {
		t.Errorf("nothing was lowered, yet it said %q", o.Stderr)
	}
	host.HasLabel("0:63:0x0:iinh", top)
	host.HasLabel("2:63:0x1:iinh", top+"/secret")
	host.HasLabel("2:63:0x1", top+"/secret/file")
	host.HasLabel("1:63:0x0:ssi", top+"/key")
	host.As("0:63").Read(top + "/secret/file").Denied("level")
	host.As("2:0:0x1").Read(top + "/secret/file").Allowed()

	// Without High, chmac may still change the classification alone.
	host.As("0").Priv("chmac").Macagent("label", "set", "--keep", "integrity", "--keep", "flags", "3", top+"/key").Succeeds()
	host.HasLabel("3:63:0x0:ssi", top+"/key")
	host.Macagent("label", "set", "--keep", "level", "0", top+"/key").Exits(2).Says("level", "classification")
	host.Macagent("label", "set", "--keep", "", "0", top+"/key").Exits(2).Says("no part")
	host.HasLabel("3:63:0x0:ssi", top+"/key")
}

func TestLoweringIsListedRefusedOrSaidAloud(t *testing.T) {
	host := enforcingHost(t)
	top := host.Dir("", "open", "sub/new\nline", "high")
	secret := top + "/sub/new\nline"
	must(t, os.Link(secret, top+"/sub/other name"))
	host.LabelAlone("2:0:0x1", secret)
	host.LabelAlone("0:63", top+"/high")
	policy := host.WriteFile(host.Path("policy"), fmt.Sprintf("paths: [{path: %s, label: ':::iinh', recursive: true}]", top))

	for _, command := range [][]string{{"label", "set", "-R", ":::iinh", top}, {"apply", policy}} {
		listed := host.Macagent(append(command, "--check")...).Succeeds().Says("! would lower "+top+"/high: 0:High:0x0 -> 0:Low:0x0\n", "2:Low:0x1 -> ")
		if strings.Count(listed.Output, "! would lower") != 2 || strings.Contains(listed.Output, "new\nline") {
			t.Errorf("%v lists:\n%s", command, listed.Output)
		}
		host.Macagent(append(command, "--check", "--refuse-lowering")...).Exits(1).Says("would lower 2 objects, the highest from 2:High:0x1")
		host.Macagent(append(command, "--refuse-lowering")...).Exits(1).Says("would be lowered from")
		host.HasLabel("0:0:0x0", top)
		host.As("0").Read(secret).Denied("level")
	}
	host.Macagent("label", "set", "--check", "3", top).Prints("1 of 1 object would change, 0 would be lowered\n")
	host.Macagent("label", "set", "--refuse-lowering", "3:0:0x1", secret).Succeeds()

	events := host.Events()
	host.Macagent("label", "set", "-R", ":::iinh", top).Prints("").Says("warning: lowered 2 objects, the highest from 3:High:0x1", "--keep")
	host.As("0").Read(secret).Allowed()
	if _, found := events.find(func(e Event) bool {
		return strings.Contains(e.Line, `"lowered":{"objects":2,"declassified":1,"highest":"3:63:0x1"`)
	}); !found {
		t.Errorf("no event counts what was lowered: %s", events)
	}
	host.LabelAlone("1", secret)
	host.Macagent("apply", policy).Succeeds().Says("warning: lowered 1 object, from 1:Low:0x0", "keep:")
}

// An entry for a missing path is remembered, and applied when the programs are next loaded.
func TestARememberedEntryDeclassifiesNothing(t *testing.T) {
	host := enforcingHost(t)
	later, kept := host.Path("opt"), host.Dir("", "plan")
	host.LabelTree("2", kept)
	host.Macagent("apply", host.WriteFile(host.Path("policy"), fmt.Sprintf(`paths:
  - {path: %s, label: "0:High:0:iinh", recursive: true, optional: true}
  - {path: %s, label: "0:High:0:iinh", recursive: true, keep: [classification]}`, later, kept))).
		Succeeds().Says("2:Low:0x0 -> 2:High:0x0:iinh")
	host.HasLabel("2:63:0x0", kept+"/plan")
	host.LabelAlone("1:63:0:ssi", host.WriteFile(later+"/plan", contents))

	host.Unload()
	host.StartAgent()

	host.HasLabel("0:63:0x0:iinh", later)
	host.HasLabel("1:63:0x0:ssi", later+"/plan")
	host.HasLabel("2:63:0x0", kept+"/plan")
}
