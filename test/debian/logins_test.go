//go:build debian

package debian

import "testing"

// TestLogins tries clearances and sessions with a directory, Samba and the rest installed.
func TestLogins(t *testing.T) {
	m := newMachine(t, "slapd", "ldap-utils", "sssd-ldap", "libpam-sss", "libnss-sss", "samba", "smbclient", "screen", "polkitd")
	m.passes(t, "", "scripts/provision.sh install; build/amd64/debian.test -test.v -test.run=^TestLogin", "TestLoginDirectory")
}
