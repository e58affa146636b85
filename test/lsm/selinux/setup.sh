# shellcheck shell=sh
# Enforces the benchmark's MLS policy, and has the next program run in its confined domain.
mount -t selinuxfs selinuxfs /sys/fs/selinux
sed '/^fs_use_xattr ext4/{p;s/ext4/xfs/p;s/xfs/btrfs/p;s/btrfs/overlay/}' /lsm/mls.conf >/tmp/mls.conf
# SELinux drops a CIPSO or CALIPSO packet unless the server's user may have its level and categories.
sed -i -e "/^sensitivity /c $(seq -s ' ' -f 'sensitivity s%g;' 0 255)" -e "/^dominance /c dominance { $(seq -s ' ' -f s%g 0 255) }" \
	-e "/^category /c $(seq -s ' ' -f 'category c%g;' 0 63)" -e "/^level /c $(seq -s ' ' -f 'level s%g:c0.c63;' 0 255)" \
	-e '/^user /s/s3:c0.c1/s255:c0.c63/' /tmp/mls.conf
checkpolicy -M -U allow -o /tmp/policy /tmp/mls.conf >/tmp/policy.log 2>&1 || { cat /tmp/policy.log; exit 1; }
dd if=/tmp/policy of=/sys/fs/selinux/load bs=1M status=none
echo 1 >/sys/fs/selinux/enforce

# On a mount that is withheld whole, and below no tree that `macagent export` walks.
mount -t tmpfs withheld /sys/kernel/debug
echo withheld >/sys/kernel/debug/file
chcon u:object_r:file_t:s3 /sys/kernel/debug/file /sys/kernel/debug
ln -s /sys/kernel/debug/file /dev/shm/withheld
printf u:r:user_t:s0 >/proc/self/attr/exec
