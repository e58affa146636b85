#!/busybox sh
# shellcheck shell=dash
# Stands in for Debian's initramfs: mounts the Debian disk, leaves this boot's files in
# /srv/test with a unit that runs the job, and hands over to systemd.
set -e

/busybox mkdir -p /bin /dev /sys /lib /new
/busybox --install -s /bin
export PATH=/bin
mount -t devtmpfs dev /dev
ln -s /modules /lib/modules
# Newer kernels have no such module.
modprobe crc32c_generic 2>/dev/null || true
modprobe -a virtio_pci virtio_blk ext4
mount -t ext4 /dev/vda /new

mkdir -p /new/srv/test /new/usr/lib/modules
cp -a /payload/. /new/srv/test/
cp -a /modules/. /new/usr/lib/modules/
[ ! -e /payload/modules.cpio ] || (cd /new/usr/lib && cpio -idu </payload/modules.cpio)
echo "127.0.0.1 localhost guest" >/new/etc/hosts
# What units write to the console comes out on the job's line, where the tests read it.
printf '[Journal]\nTTYPath=/dev/ttyS1\n' >/new/etc/systemd/journald.conf
cat >/new/etc/systemd/system/job.service <<'UNIT'
[Unit]
After=multi-user.target
SuccessAction=poweroff
FailureAction=poweroff

[Service]
Environment=HOME=/root LANG=C.UTF-8
ExecStart=/bin/sh -c 'stty -echo -onlcr; sh /srv/test/job; echo macagent-guest-exit $$?'
StandardInput=tty
TTYPath=/dev/ttyS1
UNIT
# The kernel passes this parameter on. Such a job runs even while the boot waits for macagent.
[ -z "${EARLY_JOB:-}" ] ||
	sed -i 's/^After=.*/DefaultDependencies=no\nAfter=macagent.service/' /new/etc/systemd/system/job.service
ln -sf ../job.service /new/etc/systemd/system/multi-user.target.wants/

umount /dev
exec switch_root /new /sbin/init
