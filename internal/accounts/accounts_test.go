package accounts

import (
	"errors"
	"strings"
	"testing"
	"time"
)

// Every host has root, and the tests need nothing else of this one.
func TestEachKeyFindsItsOwnAccount(t *testing.T) {
	users, err := FindUsers(t.Context(), []string{"no such user", "0", "--help", "root", "Root"})
	if err != nil || len(users) != 2 || users["0"].Name != "root" || users["root"].Name != "root" {
		t.Errorf("found %v (%v)", users, err)
	}
	groups, err := FindGroups(t.Context(), []string{"0", "no such group"})
	if err != nil || len(groups) != 1 || groups["0"].Name != GroupName(0) {
		t.Errorf("found %v (%v)", groups, err)
	}
	if gids, err := GroupsOf(t.Context(), users["root"]); err != nil || gids[0] != 0 {
		t.Errorf("root is in %v (%v)", gids, err)
	}
	for _, who := range []string{"", "-s", "root\nroot", "4294967295", "4294967296"} {
		if user, err := Find(t.Context(), who); !errors.Is(err, ErrUnknown) {
			t.Errorf("%q is %v (%v)", who, user, err)
		}
	}
}

func TestBare(t *testing.T) {
	for _, name := range []string{"ann_lee", "Ann Lee", `CORP\Ann_Lee`, "corp+ann_lee", "ann_lee@corp.example"} {
		if got := Bare(name); got != "ann_lee" {
			t.Errorf("%q gave %q", name, got)
		}
	}
}

func TestExpiry(t *testing.T) {
	day100 := time.Unix(100*24*60*60, 0)
	for entry, want := range map[string]bool{"a:x:0:0::": true, "a:x:50:0:40:": true, "a:x:50:0:60:": false, "a:x:50:0::": false, "a:x::0:1:": false, "a": false} {
		if got := expired(strings.Split(entry, ":"), day100); got != want {
			t.Errorf("%s: expired is %v", entry, got)
		}
	}
}
