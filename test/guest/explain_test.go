//go:build guest

package guest

import (
	"os"
	"testing"
)

func TestExplainNamesComponentRuleAndWhatIsMissing(t *testing.T) {
	host := enforcingHost(t)
	dir := host.Dir("2:0:0x5", "sub/plan")
	plan := dir + "/sub/plan"
	host.SetLabel("2:24:0x5", plan)
	link := host.Path("link")
	must(t, os.Symlink(plan, link))
	explain := func(label, access, path string) *Outcome {
		return host.Macagent("explain", "--as", label, access, path)
	}

	explain("2:0:0x1", "read", link).Exits(1).Says("denied by categories: search "+dir+"\n", "lacks the categories 0x4")
	host.As("2:0:0x1").Read(link).Denied("categories")
	explain("2:8:0x5", "write", plan).Exits(1).Says("denied by integrity: write "+plan+"\n", "integrity bits 16")
	host.As("2:8:0x5").Write(plan).Denied("integrity")
	explain("3:24:0x5", "write", plan).Exits(1).Says("denied by level", "no writing down")
	explain("2:24:0x5", "write", link).Succeeds().Says("allowed")
	host.As("2:24:0x5").Write(link).Allowed()
}

func TestNamesFromTheConfigAreReadAndShown(t *testing.T) {
	host := enforcingHost(t)
	host.Configure(`
levels: {Секретно: 2, Совершенно секретно: 3}
categories: {Танки: 0x1, Самолёты: 0x2}
integrity: {СУБД: 16}`)
	file, copied := host.File("совершенно секретно:субд:ТАНКИ,Самолёты"), host.File("")
	const shown = "Совершенно секретно:СУБД:Танки,Самолёты"

	host.HasLabel("3:16:0x3", file)
	host.Macagent("label", "get", file).Prints(shown + "\t" + file + "\n")
	host.SetLabel(shown, copied)
	host.HasLabel("3:16:0x3", copied)

	host.As("Секретно:Высокий:Танки").Macagent("id", "-n").Prints("2:63:0x1\nnone\n")
	host.As(shown).Macagent("id").Prints(shown + "\nnone\n")
	host.Macagent("explain", "--as", "3::Танки", "read", file).Exits(1).Says("lacks the categories Самолёты")
}
