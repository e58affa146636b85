# Makes the operating system High, so that a process of lower integrity, root or
# not, can neither change it nor get systemd, D-Bus or cron to act for it.
#
#   macagent apply /usr/share/macagent/system-integrity.yaml
#
# It changes no classification, name or clearance, and ccnr and ssi stay where
# they are. iinh keeps new files High. The agent labels /run again at every boot.
paths:
  # Programs and their configuration.
  - {path: /boot, label: &tree "0:High:0:iinh", keep: &kept [classification, ccnr, ssi], recursive: true, optional: true}
  - {path: /etc, label: *tree, keep: *kept, recursive: true}
  - {path: /opt, label: *tree, keep: *kept, recursive: true, optional: true}
  - {path: /root, label: *tree, keep: *kept, recursive: true}
  - {path: /usr, label: *tree, keep: *kept, recursive: true}
  - {path: /boot/efi, label: &high "0:High:0", keep: *kept, optional: true}

  # Directories whose entries must not be replaced. What is in them keeps its label.
  - {path: /, label: *high, keep: *kept}
  - {path: /dev, label: *high, keep: *kept}
  - {path: /home, label: *high, keep: *kept, optional: true}
  - {path: /var, label: *high, keep: *kept}
  - {path: /var/cache, label: *high, keep: *kept}
  - {path: /var/lib, label: *high, keep: *kept}
  - {path: /var/log, label: *high, keep: *kept}
  - {path: /var/spool, label: *high, keep: *kept}

  # What package managers, the loader, systemd, sudo and the schedulers act on.
  - {path: /var/cache/apt, label: *tree, keep: *kept, recursive: true, optional: true}
  - {path: /var/cache/debconf, label: *tree, keep: *kept, recursive: true, optional: true}
  - {path: /var/cache/dnf, label: *tree, keep: *kept, recursive: true, optional: true}
  - {path: /var/cache/ldconfig, label: *tree, keep: *kept, recursive: true, optional: true}
  - {path: /var/lib/apt, label: *tree, keep: *kept, recursive: true, optional: true}
  - {path: /var/lib/dbus, label: *tree, keep: *kept, recursive: true, optional: true}
  - {path: /var/lib/dkms, label: *tree, keep: *kept, recursive: true, optional: true}
  - {path: /var/lib/dpkg, label: *tree, keep: *kept, recursive: true, optional: true}
  - {path: /var/lib/pam, label: *tree, keep: *kept, recursive: true, optional: true}
  - {path: /var/lib/polkit-1, label: *tree, keep: *kept, recursive: true, optional: true}
  - {path: /var/lib/rpm, label: *tree, keep: *kept, recursive: true, optional: true}
  - {path: /var/lib/sudo, label: *tree, keep: *kept, recursive: true, optional: true}
  - {path: /var/lib/systemd, label: *tree, keep: *kept, recursive: true, optional: true}
  - {path: /var/lib/ucf, label: *tree, keep: *kept, recursive: true, optional: true}
  - {path: /var/log/journal, label: *tree, keep: *kept, recursive: true, optional: true}
  - {path: /var/spool/anacron, label: *tree, keep: *kept, recursive: true, optional: true}
  - {path: /var/spool/at, label: *tree, keep: *kept, recursive: true, optional: true}
  - {path: /var/spool/cron, label: *tree, keep: *kept, recursive: true, optional: true}

  # What container engines run: images and settings. A labelled container keeps its own files.
  - {path: /var/lib/containerd, label: *tree, keep: *kept, recursive: true, optional: true}
  - {path: /var/lib/containers, label: *tree, keep: *kept, recursive: true, optional: true}
  - {path: /var/lib/docker, label: *tree, keep: *kept, recursive: true, optional: true}

  # The sockets of systemd, D-Bus and udev, and the units and rules under /run.
  # Connecting to a socket is a write.
  - {path: /run, label: *tree, keep: *kept, recursive: true}

  # Sockets that every service needs: the journal, readiness and name look-ups.
  # Their directories lack iinh, so that a socket made anew is Low again.
  - {path: /run/systemd/journal, label: *high, keep: *kept, optional: true}
  - {path: /run/systemd/journal/dev-log, label: &low "0:Low:0", keep: *kept, optional: true}
  - {path: /run/systemd/journal/socket, label: *low, keep: *kept, optional: true}
  - {path: /run/systemd/journal/stdout, label: *low, keep: *kept, optional: true}
  - {path: /run/systemd/notify, label: *low, keep: *kept, optional: true}
  - {path: /run/systemd/userdb, label: *high, keep: *kept, optional: true}
  - {path: /run/systemd/userdb/io.systemd.DynamicUser, label: *low, keep: *kept, optional: true}
  - {path: /run/systemd/resolve/io.systemd.Resolve, label: *low, keep: *kept, optional: true}
