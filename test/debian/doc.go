// Package debian tests the packages in a full Debian guest, with systemd, sshd, sudo and cron.
// It builds and boots on the host; the checks that run in the guest are in the package inside.
package debian
