package query

import (
	"path"
	"slices"
	"strings"
)

// Everything in systemTrees belongs to the operating system. Each of
// commonDirectories is used by the whole host, and so is each of its entries,
// though not what lies deeper.
var (
	systemTrees = strings.Fields(`/bin /boot /dev /etc /lib /lib32 /lib64 /libx32 /proc /root /run /sbin /sys /usr
		/var/cache/apt /var/cache/debconf /var/cache/dnf /var/cache/ldconfig /var/lib/apt /var/lib/dbus /var/lib/dkms
		/var/lib/dpkg /var/lib/lastlog /var/lib/macagent /var/lib/pam /var/lib/polkit-1 /var/lib/rpm /var/lib/sss /var/lib/sudo
		/var/lib/systemd /var/lib/ucf /var/lib/wtmpdb /var/log/journal /var/log/macagent /var/spool/anacron /var/spool/at
		/var/spool/cron /var/lib/docker /var/lib/containerd /var/lib/containers`)
	commonDirectories = []string{"/", "/home", "/var"}
	commonPaths       = strings.Fields(`/var/log/btmp /var/log/faillog /var/log/lastlog /var/log/wtmp /var/log/wtmp.db
		/var/log/auth.log /var/log/messages /var/log/secure /var/log/syslog /var/log/dpkg.log`)
)

// isSystem reports whether relabelling the path would reach beyond one user or service.
func isSystem(name string) bool {
	return slices.Contains(commonDirectories, path.Dir(name)) || slices.Contains(commonPaths, name) ||
		slices.ContainsFunc(systemTrees, func(tree string) bool { return strings.HasPrefix(name+"/", tree+"/") })
}
