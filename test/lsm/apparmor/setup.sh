# shellcheck shell=sh
# Has the next program, and all that it runs, confined by an enforcing profile.
apparmor_parser --skip-cache --add /lsm/profile

echo withheld >/dev/shm/withheld
printf 'exec tests' >/proc/self/attr/exec
