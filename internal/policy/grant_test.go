package policy

import (
	"strings"
	"testing"

	"macagent/internal/accounts"
	"macagent/internal/labels"
)

// The tests use the accounts that every host has: root, and nobody.
func nobody(t *testing.T) (user accounts.User, group string) {
	t.Helper()
	user, err := accounts.Find(t.Context(), "nobody")
	if err != nil {
		t.Fatal(err)
	}
	return user, accounts.GroupName(user.GID)
}

func TestWhichEntriesApply(t *testing.T) {
	user, group := nobody(t)
	for _, c := range []struct{ clearances, name, want string }{
		{`{nobody: {}, "%G": {}, "*": {}}`, "nobody", "nobody"},
		{`{"65534": {}, "%G": {}}`, "nobody", "65534"},
		{`{Nobody: {}, "%G": {}, "%root": {}, "*": {}}`, "nobody", "%G"},
		{`{"%G": {levels: 2}, "@G": {levels: 1}}`, "nobody", "@G %G"},
		{`{"%root": {}, "%no such group": {}, "*": {}}`, "nobody", "*"},
		{`{"%root": {}, Nobody: {}}`, "nobody", ""},
		{`{"%root": {}, "*": {}}`, "root", ""},
	} {
		uid := map[string]uint32{"nobody": user.UID}[c.name]
		grant, err := mustApply(t, "clearances: "+strings.ReplaceAll(c.clearances, "G", group)).Grant(t.Context(), c.name, uid)
		var keys []string
		for _, entry := range grant {
			keys = append(keys, entry.Key)
		}
		if got := strings.Join(keys, " "); err != nil || got != strings.ReplaceAll(c.want, "G", group) {
			t.Errorf("%s gives %s %q (%v), want %q", c.clearances, c.name, got, err, c.want)
		}
	}
}

func TestGroupsAreNotAddedTogether(t *testing.T) {
	h := mustApply(t, `clearances: {"%a": {levels: 1..3, privileges: [sig]}, "%b": {levels: 0..1, categories: 1}}`)
	grant := h.grantOf([]string{"%a", "%b"})
	for text, want := range map[string]labels.Privileges{"": 0, "3": labels.Sig, "1:0:1": 0, "1": labels.Sig} {
		if got, err := grant.Choose(text, h.names); err != nil || got.Privileges != want {
			t.Errorf("%q: got %v %v (%v)", text, got, got.Privileges, err)
		}
	}
	if got, err := grant.Choose("3:0:1", h.names); err == nil {
		t.Errorf("one group's level and the other's category gave %v", got)
	}
}

func TestEntriesThatMatchNobodyAreReported(t *testing.T) {
	_, group := nobody(t)
	h := mustApply(t, `clearances: {root: {}, Nobody: {}, "0": {}, "%no such": {}, "@nor this": {}, "*": {}, "%`+group+`": {}}`)
	got := h.Review(t.Context()).Warnings
	want := []string{`"0" matches nobody: that user's entry is "root"`, `though there is "nobody"`, `"%no such" matches nobody`, `"@nor this" matches nobody`}
	if len(got) != len(want) {
		t.Fatalf("got %q", got)
	}
	for i := range want {
		if !strings.Contains(got[i], want[i]) {
			t.Errorf("got %q, want %q", got[i], want[i])
		}
	}
}
