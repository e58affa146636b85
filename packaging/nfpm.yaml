# Read by package.sh, which stages the files and sets the variables.
name: macagent
arch: ${ARCH}
version: ${VERSION}
version_schema: none
release: "1"
section: admin
priority: optional
maintainer: ${MAINTAINER}
license: Apache-2.0 AND GPL-2.0-only
description: |-
  Mandatory access control by levels, categories and integrity
  Enforces Bell-LaPadula confidentiality and Biba-style integrity on a stock
  Linux kernel, through BPF LSM programs.

contents:
  - {src: "${STAGE}/usr", dst: /usr, type: tree, expand: true}
  - {src: "${STAGE}/changelog.gz", dst: /usr/share/doc/macagent/changelog.Debian.gz, expand: true, packager: deb}
  - {src: packaging/lintian-overrides, dst: /usr/share/lintian/overrides/macagent, file_info: {mode: 0644}, packager: deb}
  - {src: packaging/config.yaml, dst: /etc/macagent/config.yaml, type: config|noreplace, file_info: {mode: 0644}}
  - {src: pam/macagent-service, dst: /etc/pam.d/macagent-service, type: config|noreplace, file_info: {mode: 0644}}
  - {src: packaging/containers/podman.conf, dst: /etc/containers/containers.conf.d/50-macagent.conf, type: config|noreplace, file_info: {mode: 0644}}
  - {src: packaging/kernel/postinst, dst: /etc/kernel/postinst.d/zzz-macagent, type: config, file_info: {mode: 0755}, packager: deb}
  - {src: packaging/kernel/postrm, dst: /etc/kernel/postrm.d/zzz-macagent, type: config, file_info: {mode: 0755}, packager: deb}

scripts:
  postinstall: packaging/scripts/postinstall
  preremove: packaging/scripts/preremove
  postremove: packaging/scripts/postremove

overrides:
  deb:
    depends: ["libc6 (>= ${GLIBC})", libpam0g, libpam-runtime, systemd]
  rpm:
    depends: ["glibc >= ${GLIBC}", pam, systemd]
