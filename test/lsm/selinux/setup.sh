# shellcheck shell=sh
# Enforces the benchmark's MLS policy, and has the next program run in its confined domain.
mount -t selinuxfs selinuxfs /sys/fs/selinux
sed '/^fs_use_xattr ext4/{p;s/ext4/xfs/p;s/xfs/btrfs/p;s/btrfs/overlay/}' /lsm/mls.conf >/tmp/mls.conf
checkpolicy -M -U allow -o /tmp/policy /tmp/mls.conf >/tmp/policy.log 2>&1 || { cat /tmp/policy.log; exit 1; }
dd if=/tmp/policy of=/sys/fs/selinux/load bs=1M status=none
echo 1 >/sys/fs/selinux/enforce

# On a mount that is withheld whole, and below no tree that `macagent export` walks.
mount -t tmpfs withheld /sys/kernel/debug
echo withheld >/sys/kernel/debug/file
chcon u:object_r:file_t:s3 /sys/kernel/debug/file /sys/kernel/debug
ln -s /sys/kernel/debug/file /dev/shm/withheld
printf u:r:user_t:s0 >/proc/self/attr/exec
