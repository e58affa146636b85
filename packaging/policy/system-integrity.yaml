# Makes the operating system High, so that a process of lower integrity, root or
# not, can neither change it nor get systemd, D-Bus or cron to act for it.
#
#   macagent apply /usr/share/macagent/system-integrity.yaml
#
# It replaces any label already in these trees, and leaves names and clearances
# alone. iinh keeps new files High. The agent labels /run again at every boot.
paths:
  # Programs and their configuration.
  - {path: /boot, label: &tree "0:High:0:iinh", recursive: true, optional: true}
  - {path: /etc, label: *tree, recursive: true}
  - {path: /opt, label: *tree, recursive: true, optional: true}
  - {path: /root, label: *tree, recursive: true}
  - {path: /usr, label: *tree, recursive: true}
  - {path: /boot/efi, label: &high "0:High:0", optional: true}

  # Directories whose entries must not be replaced. What is in them keeps its label.
  - {path: /, label: *high}
  - {path: /dev, label: *high}
  - {path: /home, label: *high, optional: true}
  - {path: /var, label: *high}
  - {path: /var/cache, label: *high}
  - {path: /var/lib, label: *high}
  - {path: /var/log, label: *high}
  - {path: /var/spool, label: *high}

  # What package managers, the loader, systemd, sudo and the schedulers act on.
  - {path: /var/cache/apt, label: *tree, recursive: true, optional: true}
  - {path: /var/cache/debconf, label: *tree, recursive: true, optional: true}
  - {path: /var/cache/dnf, label: *tree, recursive: true, optional: true}
  - {path: /var/cache/ldconfig, label: *tree, recursive: true, optional: true}
  - {path: /var/lib/apt, label: *tree, recursive: true, optional: true}
  - {path: /var/lib/dbus, label: *tree, recursive: true, optional: true}
  - {path: /var/lib/dkms, label: *tree, recursive: true, optional: true}
  - {path: /var/lib/dpkg, label: *tree, recursive: true, optional: true}
  - {path: /var/lib/pam, label: *tree, recursive: true, optional: true}
  - {path: /var/lib/polkit-1, label: *tree, recursive: true, optional: true}
  - {path: /var/lib/rpm, label: *tree, recursive: true, optional: true}
  - {path: /var/lib/sudo, label: *tree, recursive: true, optional: true}
  - {path: /var/lib/systemd, label: *tree, recursive: true, optional: true}
  - {path: /var/lib/ucf, label: *tree, recursive: true, optional: true}
  - {path: /var/log/journal, label: *tree, recursive: true, optional: true}
  - {path: /var/spool/anacron, label: *tree, recursive: true, optional: true}
  - {path: /var/spool/at, label: *tree, recursive: true, optional: true}
  - {path: /var/spool/cron, label: *tree, recursive: true, optional: true}

  # The sockets of systemd, D-Bus and udev, and the units and rules under /run.
  # Connecting to a socket is a write.
  - {path: /run, label: *tree, recursive: true}

  # Sockets that every service needs: the journal, readiness and name look-ups.
  # Their directories lack iinh, so that a socket made anew is Low again.
  - {path: /run/systemd/journal, label: *high, optional: true}
  - {path: /run/systemd/journal/dev-log, label: &low "0:Low:0", optional: true}
  - {path: /run/systemd/journal/socket, label: *low, optional: true}
  - {path: /run/systemd/journal/stdout, label: *low, optional: true}
  - {path: /run/systemd/notify, label: *low, optional: true}
  - {path: /run/systemd/userdb, label: *high, optional: true}
  - {path: /run/systemd/userdb/io.systemd.DynamicUser, label: *low, optional: true}
  - {path: /run/systemd/resolve/io.systemd.Resolve, label: *low, optional: true}
