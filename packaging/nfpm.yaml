# Read by `make package`, which sets ARCH and VERSION and stages the files first.
name: macagent
arch: ${ARCH}
version: ${VERSION}
version_schema: none
release: "1"
section: admin
priority: optional
maintainer: The macagent project
description: |-
  Mandatory access control by levels, categories and integrity
  Enforces Bell-LaPadula confidentiality and Biba-style integrity on a stock
  Linux kernel, through BPF LSM programs.

contents:
  - {src: "build/stage/${ARCH}/usr", dst: /usr, type: tree, expand: true}
  - {src: packaging/config.yaml, dst: /etc/macagent/config.yaml, type: config|noreplace, file_info: {mode: 0644}}
  - {src: pam/macagent-service, dst: /etc/pam.d/macagent-service, type: config|noreplace, file_info: {mode: 0644}}

scripts:
  postinstall: packaging/scripts/postinstall
  preremove: packaging/scripts/preremove
  postremove: packaging/scripts/postremove

overrides:
  deb:
    depends: [libc6 (>= 2.34), libpam0g, libpam-runtime, systemd]
  rpm:
    depends: [glibc >= 2.34, pam, systemd]
