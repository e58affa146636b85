//go:build guest

package guest

import "testing"

func TestCCNRSharesADirectoryBetweenLabels(t *testing.T) {
	host := enforcingHost(t)
	shared := host.Dir("2:0:0x3:ccnr")
	public, tanks, aircraft := host.As("0"), host.As("2:0:0x1"), host.As("2:0:0x2")

	public.Create(shared + "/notice").Allowed()
	tanks.Create(shared + "/tanks").Allowed()
	host.As("3").Create(shared + "/above").Denied("level")
	host.As("2:0:0x4").Create(shared + "/aside").Denied("categories")

	public.List(shared).Prints("notice\ntanks\n")
	public.Read(shared + "/notice").Allowed()
	aircraft.Read(shared + "/tanks").Denied("categories")
	aircraft.Do(unlinkPath, shared+"/tanks").Denied("categories")
	tanks.Do(unlinkPath, shared+"/tanks").Allowed()

	host.SetLabel("2:1:0x3:ccnr", shared)
	tanks.Create(shared + "/low").Denied("integrity")
	host.As("2:1:0x1").Create(shared + "/trusted").Allowed()
}

func TestEHoleOpensAFileToEveryLabel(t *testing.T) {
	host := enforcingHost(t)
	hole := host.File("2:63:0x1:ehole")
	subjects := []Subject{host.As("0"), host.As("255:0:0x2")}

	for _, subject := range subjects {
		subject.Read(hole).Allowed()
		subject.Write(hole).Allowed()
	}
	host.SetLabel("2:63:0x1", hole)
	for _, subject := range subjects {
		subject.Write(hole).Denied("level")
	}
}

func TestHarmlessDevicesAreBuiltInHoles(t *testing.T) {
	host := enforcingHost(t)

	host.As("3:0:0x1").Shell(`
		for device in null zero full random urandom ptmx; do : <>/dev/$device; done
		echo x >/dev/null; echo x >/dev/zero; echo x >/dev/urandom
		head -c1 /dev/zero /dev/full /dev/random /dev/urandom >/dev/null`).Succeeds()
	host.As("3:0:0x1").Shell(`: >/dev/ttyS0`).Denied("level")
}

func TestIInhKeepsATreeAtItsIntegrity(t *testing.T) {
	host := enforcingHost(t)
	kept, plain := host.Dir("0:5:0:iinh", "conf"), host.Dir("0:5", "conf")

	for _, dir := range []string{kept, plain} {
		host.As("0:7").Shell(`cd "$1"; sed -i s/plan/setting/ conf; mkdir sub; echo x >sub/new`, dir).Succeeds()
	}
	host.HasLabel("0:5:0x0", kept+"/conf", kept+"/sub/new", plain+"/conf")
	host.HasLabel("0:5:0x0:iinh", kept+"/sub")
	host.HasLabel("0:0:0x0", plain+"/sub", plain+"/sub/new")
	host.As("0").Write(kept + "/sub/new").Denied("integrity")
	host.As("0").Write(plain + "/sub/new").Allowed()
}

func TestSSIMakesReadingNeedIntegrity(t *testing.T) {
	host := enforcingHost(t)
	file, program, dir := host.File("1:3:0:ssi"), host.Program("1:3:0:ssi"), host.Dir("1:3:0:ssi")
	untrusted, trusted := host.As("2:4"), host.As("2:3")

	untrusted.Read(file).Denied("integrity")
	untrusted.Exec(program).Denied("integrity")
	untrusted.List(dir).Denied("integrity")
	trusted.Read(file).Allowed()
	trusted.Exec(program).Allowed()
	trusted.List(dir).Allowed()
	host.As("0:3").Read(file).Denied("level")
}

func TestAFlagOnTheWrongKindOfObjectIsRefused(t *testing.T) {
	host := enforcingHost(t)
	file, dir := host.File("1"), host.Dir("1")

	host.Macagent("label", "set", "1:0:0:ccnr", file).Refused().Says("ccnr")
	host.Macagent("label", "set", "1:0:0:iinh", file).Refused().Says("iinh")
	host.Macagent("label", "set", "1:0:0:ehole", dir).Refused().Says("ehole")
	host.HasLabel("1:0:0x0", file, dir)
}
