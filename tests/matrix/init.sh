#!/usr/bin/env bash
# The first process of a virtual machine of the matrix. It runs the command in /var/tmp/command in a
# cgroup with a memory limit, with swap in use and some huge pages, and then ends the machine.
export PATH=/usr/bin:/usr/sbin
(($$ == 1)) || exit 2 # anywhere else, this would change a real machine

echo # the firmware leaves its last line open

prepare() {
  busybox mount -t proc proc /proc
  busybox mount -t sysfs sys /sys
  busybox mount -t devtmpfs dev /dev
  mkdir -p /dev/{shm,pts}
  ln -s /proc/self/fd /dev/fd
  busybox mount -t tmpfs shm /dev/shm
  busybox mount -t devpts pts /dev/pts
  busybox mount -t cgroup2 groups /sys/fs/cgroup
  busybox ip link set lo up
  busybox mkswap /dev/nvme0n2 >/dev/null
  busybox swapon /dev/nvme0n2
  echo 8 >/proc/sys/vm/nr_hugepages

  cd /sys/fs/cgroup
  echo +memory >cgroup.subtree_control
  mkdir tests tight
  echo 1500M >tests/memory.max
  echo 32M >tight/memory.max
  # A file that does not fit in the tight group keeps some swap in use throughout.
  (echo $BASHPID >tight/cgroup.procs && head -c 40M /dev/zero >/dev/shm/ballast)
  echo 1 >tests/cgroup.procs
}

(set -e && prepare) && CASE_TIGHT_CGROUP=/sys/fs/cgroup/tight bash /var/tmp/command
echo "matrix: status $?"
busybox reboot -f
