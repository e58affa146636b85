#!/busybox sh
# shellcheck shell=dash
# Process 1 of a test guest: builds a root on tmpfs, runs /job on its own serial line,
# reports the status and powers off. A failure here ends in a panic, which the host reports.
set -e
[ $$ = 1 ]

if [ "$0" = /init ]; then
	/busybox mkdir /new
	/busybox mount -t tmpfs -o mode=755,size=90% root /new
	/busybox mkdir -p /new/opt/busybox
	/busybox cp -a /skeleton/. /payload/. /modules /new/
	/busybox cp /busybox /new/opt/busybox/
	/busybox cp /init /new/stage2
	exec /busybox switch_root /new /opt/busybox/busybox sh /stage2
fi

export PATH=/opt/busybox
/opt/busybox/busybox --install -s /opt/busybox
mkdir -p /dev /proc /sys /usr /run /tmp /mnt /srv /root /home/alice /home/bob /var/lib /var/log \
	/var/tmp /local/bin /lib
chmod 1777 /tmp /var/tmp
ln -s /run /var/run
mount -t devtmpfs dev /dev
mount -t proc proc /proc
mount -t sysfs sys /sys
mount -t securityfs security /sys/kernel/security
mount -t cgroup2 cgroup /sys/fs/cgroup
mount -t tmpfs -o mode=755 run /run
mkdir -p /dev/pts /dev/shm /dev/mqueue /dev/disk
mount -t devpts -o ptmxmode=666 pts /dev/pts
mount -t tmpfs shm /dev/shm
mount -t mqueue mqueue /dev/mqueue
ln -s /proc/self/fd /dev/fd
ln -s fd/0 /dev/stdin
ln -s fd/1 /dev/stdout
ln -s fd/2 /dev/stderr
ln -sf /proc/mounts /etc/mtab

ln -s /modules /lib/modules
modprobe -q crc32c_generic || true # Only older kernels have it, and need it for ext4.
modprobe -a virtio_pci virtio_blk ext4
for disk in /sys/block/vd*; do
	read -r name <"$disk/serial" || true
	ln -s "../${disk##*/}" "/dev/disk/$name"
done
mount -t ext4 -o ro /dev/disk/userland /usr
mount -o bind /local /usr/local
mount -o bind /modules /usr/lib/modules
rm /lib/modules
rmdir /lib
for directory in bin sbin lib lib64; do
	ln -s "usr/$directory" "/$directory"
done
echo /opt/busybox/modprobe >/proc/sys/kernel/modprobe

printf '%s\n' root:x:0:0::/root:/bin/bash alice:x:1000:1000::/home/alice:/bin/bash \
	bob:x:1001:1001::/home/bob:/bin/bash >/etc/passwd
printf '%s\n' root:x:0: alice:x:1000: bob:x:1001: >/etc/group
printf '%s\n' '127.0.0.1 localhost guest' '::1 localhost' >/etc/hosts
chown 1000:1000 /home/alice
chown 1001:1001 /home/bob
hostname guest
ip link set lo up

set +e
# The kernel passes unknown NAME=VALUE parameters on as environment variables.
exec <>"/dev/${MACAGENT_GUEST:?}" >&0 2>&0
stty 115200 -echo -icanon -onlcr
HOME=/root LANG=C.UTF-8 PATH=/usr/local/bin:/usr/sbin:/usr/bin:/opt/busybox /bin/sh /job
status=$?
# A script that made the line its controlling terminal has hung it up.
exec >"/dev/$MACAGENT_GUEST" <&1
[ -n "${MACAGENT_INTERACTIVE:-}" ] || echo "macagent-guest-exit $status"
# Setting the line's mode waits until its output has been sent.
stty -echo
poweroff -f
