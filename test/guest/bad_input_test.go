//go:build guest

package guest

import "testing"

func TestABadLabelIsNamedAndChangesNothing(t *testing.T) {
	host := enforcingHost(t)
	file, marker := host.File("1:2:0x4"), host.Path("ran")

	for label, culprit := range map[string]string{
		"256":                     "256",
		"Несекретно":              "Несекретно",
		"1:64":                    "64",
		"1:0:0x10000000000000000": "0x10000000000000000",
		"1:0:0:sticky":            "sticky",
		"1:2:3:ssi:5":             "1:2:3:ssi:5",
	} {
		host.Macagent("label", "set", label, file).Refused().Says(culprit)
		host.As(label).Command("touch", marker).Exits(125).Says(culprit)
	}
	host.Macagent("explain", "--as", "256", "read", file).Refused().Says("256")
	host.As("0").Priv("everything").Command("touch", marker).Exits(125).Says("everything")

	host.HasLabel("1:2:0x4", file)
	host.Command("test", "-e", marker).Exits(1)
}

func TestAMissingPathIsNamedAndChangesNothing(t *testing.T) {
	host := enforcingHost(t)
	before, missing, after := host.File("1"), host.Path("missing"), host.File("1")

	host.Macagent("label", "set", "2", before, missing, after).Exits(1).Says(missing)
	host.Macagent("label", "clear", before, missing, after).Exits(1).Says(missing)
	host.Macagent("label", "get", missing).Exits(1).Says(missing)
	host.Macagent("explain", "--as", "1", "read", missing).Refused().Says(missing)
	host.HasLabel("1:0:0x0", before, after)
}

func TestBadUsageExitsWithTwo(t *testing.T) {
	host := enforcingHost(t)

	host.Macagent("label", "set", "2").Exits(2)
	host.Macagent("label", "get", "--frobnicate", "/").Exits(2).Says("--frobnicate")
	host.Macagent("explain", "--as", "1", "delete", "/").Exits(2).Says("delete")
}
