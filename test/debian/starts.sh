#!/bin/bash
# Runs in a Debian guest. Prints the millions of instructions that the whole machine spends on
# creating, running and removing a container: the median of five, with and without a label.
set -eu

mkdir -p /root/image/bin /srv/small /srv/large
cp /usr/bin/busybox /root/image/bin/true
macagent-setup docker
systemctl start docker
for size in small large; do
	if [ $size = large ]; then
		mkdir /root/image/many
		(cd /root/image/many && seq 10000 | xargs touch)
		(cd /srv/large && seq 10000 | xargs touch)
	fi
	tar -C /root/image -cf /root/image.tar .
	podman import -q /root/image.tar localhost/$size >/dev/null
	docker import /root/image.tar localhost/$size >/dev/null
	macagent label set -R 2:0:1 /srv/$size >/dev/null
done
sync

busy() {
	local up idle
	read -r up idle </proc/uptime
	now=$(((10#${up/./} - 10#${idle/./}) * 10))
}

median() {
	local before
	for _ in 1 2 3 4 5; do
		busy
		before=$now
		"$@" || exit
		sleep 1 # for what the engine and the agent leave until later
		busy
		echo $((now - before))
	done | sort -n | sed -n 3p
}

for engine in podman docker; do
	for size in small large; do
		plain=$(median $engine run --rm --network none localhost/$size /bin/true)
		labelled=$(median $engine run --rm --network none --annotation macagent.label=2:0:1 -v /srv/$size:/v localhost/$size /bin/true)
		echo "$engine, $size image and volume: $plain unlabelled, $labelled labelled, $((labelled * 1000 / plain)) thousandths"
	done
done
