package labels

import (
	"flag"
	"testing"

	"pgregory.net/rapid"
)

func init() { _ = flag.Set("rapid.seed", "1") }

func mustParse(t testing.TB, text string) Label {
	t.Helper()
	var l Label
	if err := l.UnmarshalText([]byte(text)); err != nil {
		t.Fatal(err)
	}
	return l
}

func TestDecide(t *testing.T) {
	const ok, level, categories, integrity = Allowed, RuleLevel, RuleCategories, RuleIntegrity
	for _, c := range []struct {
		subject           string
		privileges        Privileges
		object            string
		read, write, exec Rule
	}{
		{"2:0:0x1", 0, "2:0:0x1", ok, ok, ok},
		{"2:0:0x2", 0, "2:0:0x1", categories, categories, categories},
		{"2:0:0x3", 0, "2:0:0x1", ok, categories, ok},
		{"3", 0, "2", ok, level, ok},
		{"1:0:0x2", 0, "2:1:0x1", level, level, level},
		{"255:0:0x7fffffffffffffff", 0, "255:0:-1", categories, categories, categories},
		{"0:4", 0, "0:3", ok, integrity, ok},
		{"0:7", 0, "0:3", ok, ok, ok},
		{"0:4", 0, "0:3:0:ssi", integrity, integrity, integrity},
		{"1:0:0x1", 0, "2:0:0x3:ccnr", ok, ok, ok},
		{"3", 0, "2:0:0x3:ccnr", ok, level, ok},
		{"1:0:0x4", 0, "2:0:0x3:ccnr", ok, categories, ok},
		{"1", 0, "2:1:0:ccnr", ok, integrity, ok},
		{"1", 0, "2:1:0:ccnr,ssi", integrity, integrity, integrity},
		{"1:0:0x4", 0, "2:63:0x3:ehole,ssi", ok, ok, ok},
		{"0", ReadSearch, "2:1:0x1:ssi", ok, level, level},
		{"0:63", Chmac | Setmac | Sig | PrivSock, "1", level, level, level},
	} {
		s, o := Subject{mustParse(t, c.subject), c.privileges}, mustParse(t, c.object)
		for access, want := range map[Access]Rule{Read: c.read, Write: c.write, Exec: c.exec, Read | Write: c.write} {
			if got := Decide(s, o, access); got != want {
				t.Errorf("%s (%s) %s %s: got %s, want %s", c.subject, c.privileges, access, c.object, got, want)
			}
		}
	}
}

func TestDecideRelabel(t *testing.T) {
	for _, c := range []struct {
		subject    string
		privileges Privileges
		old, next  string
		want       Rule
	}{
		{"0:63", Setmac, "1", "2", RulePrivilege},
		{"0:0", Chmac, "3:1:0x1", "0:1", Allowed},
		{"0:31", Chmac, "0:1", "0:0", RuleIntegrity},
		{"0:31", Chmac, "1", "1:0:0:ccnr", RuleIntegrity},
		{"0:63", Chmac, "1", "1:63:0:ccnr", Allowed},
	} {
		if got := DecideRelabel(Subject{mustParse(t, c.subject), c.privileges}, mustParse(t, c.old), mustParse(t, c.next), DefaultHigh); got != c.want {
			t.Errorf("%+v: got %s", c, got)
		}
	}
	if got := DecideRelabel(Subject{Label{Integrity: 63}, Chmac}, Label{}, Label{Integrity: 1}, WideHigh); got != RuleIntegrity {
		t.Errorf("63 passed for High among eight bits: got %s", got)
	}
}

func TestDecideLaunch(t *testing.T) {
	subject := func(label string, p Privileges) Subject { return Subject{mustParse(t, label), p} }
	for _, c := range []struct {
		launcher, next Subject
		want           Rule
	}{
		{subject("0:63", Chmac), subject("0", 0), RulePrivilege},
		{subject("0:63", Setmac), subject("3:63:-1", AllPrivileges), Allowed},
		{subject("0:3", Setmac|Sig), subject("3:1:0x1", Sig), Allowed},
		{subject("0:4", Setmac), subject("0:3", 0), RuleIntegrity},
		{subject("0:3", Setmac), subject("0", Chmac), RulePrivilege},
	} {
		if got := DecideLaunch(c.launcher, c.next, DefaultHigh); got != c.want {
			t.Errorf("%v starting %v: got %s, want %s", c.launcher, c.next, got, c.want)
		}
	}
}

// Few values, so that equal and comparable pairs are common.
var nearbyLabels = rapid.Custom(func(t *rapid.T) Label {
	return Label{
		Classification: Classification{
			Level:      rapid.SampledFrom([]uint8{0, 1, 255}).Draw(t, "level"),
			Categories: rapid.SampledFrom([]Categories{0, 1, 1 << 63, 1<<63 | 1}).Draw(t, "categories"),
		},
		Integrity: rapid.SampledFrom([]Integrity{0, 3, 4, 63}).Draw(t, "integrity"),
	}
})

func TestWhatIsReadCanOnlyBeWrittenUpward(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		s := Subject{Label: nearbyLabels.Draw(t, "subject")}
		source, sink := nearbyLabels.Draw(t, "source"), nearbyLabels.Draw(t, "sink")
		if rapid.Bool().Draw(t, "sink at the subject's classification") {
			sink.Classification = s.Classification
		}
		if Decide(s, source, Read) == Allowed && Decide(s, sink, Write) == Allowed && !sink.Dominates(source.Classification) {
			t.Fatalf("%v can copy %v to %v", s, source, sink)
		}
	})
}

func TestJoinIsTheLeastUpperBound(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		a, b, c := nearbyLabels.Draw(t, "a").Classification, nearbyLabels.Draw(t, "b").Classification, nearbyLabels.Draw(t, "c").Classification
		join := a.Join(b)
		if !join.Dominates(a) || !join.Dominates(b) || c.Dominates(join) != (c.Dominates(a) && c.Dominates(b)) {
			t.Fatalf("join of %v and %v is %v; other bound %v", a, b, join, c)
		}
	})
}
