#!/usr/bin/env bash
# Builds the libraries once, on Debian 11, and runs the drop-in and guest tests with those binaries
# on other systems. `./dev matrix` calls this as root; docs/testing.md describes it.
#
# Each system is a folder of unpacked Debian packages, in which the source appears as /msgc and the
# build as /build. Nothing outside the matrix's folder is changed.
set -euo pipefail

script=$(readlink -f "$0")
source=${script%/tests/matrix/*}
folder=${MSGC_MATRIX_FOLDER:-$source/build-matrix}
all_systems=(linux-5.10 linux-6.1 gvisor debian-11 debian-13 unstable experimental) # slowest first
runtime=base-files,bash,busybox,coreutils,dash,diffutils,findutils,grep,jq,libc-bin,libfaketime
runtime+=,libjemalloc2,libstdc++6,sed
declare -A packages=(
  [bullseye]="$runtime,cmake,g++,libjemalloc-dev,linux-image-cloud-amd64,ninja-build"
  [bookworm]=linux-image-cloud-amd64
  [trixie]=$runtime
  [sid]=$runtime
  [experimental]=$runtime
)

die() {
  echo "matrix: $*" >&2
  exit 2
}

# unpack RELEASE: from the archive that this machine's apt uses, with its settings.
unpack() {
  local root=$folder/$1 archive origin
  [[ ! -d $root ]] || return 0
  # shellcheck disable=SC2016
  archive=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | sed -n 1p)
  [[ -n $archive ]] || die "apt knows no Debian archive; run apt-get update"
  echo "matrix: unpacking Debian $1"
  apt-config dump --format '%f "%v";%n' Acquire::{Check-Valid-Until,Check-Date,http,https} \
    >"$folder/apt.conf"
  rm -rf "$root.part"
  origin=("$1" "$root.part" "$archive")
  # That is no whole release. It lends unstable the next glibc, while it has one.
  # shellcheck disable=SC2016
  [[ $1 != experimental ]] || origin=(sid "$root.part" "$archive" "deb $archive experimental main"
    --setup-hook='printf "Package: src:glibc\nPin: release a=experimental\nPin-Priority: 500\n" \
      >"$1/etc/apt/preferences.d/glibc"')
  mmdebstrap --quiet --variant=extract --aptopt="$folder/apt.conf" --include="${packages[$1]}" \
    "${origin[@]}"
  mkdir -p "$root.part"/{msgc,build,proc,sys,dev,tmp,var/tmp}
  # No package's scripts have run, so nothing has made these.
  echo root:x:0:0::/root:/bin/bash >"$root.part/etc/passwd"
  echo root:x:0: >"$root.part/etc/group"
  echo 127.0.0.1 localhost >"$root.part/etc/hosts"
  mv "$root.part" "$root"
}

# attach ROOT: the caller has mounts of its own.
attach() {
  mount --bind "$1" "$1"
  mount --bind -o ro "$source" "$1/msgc"
  mount --bind "$folder/build" "$1/build"
}

# in_userland RELEASE COMMAND...
in_userland() {
  local root=$folder/$1 place
  attach "$root"
  for place in proc sys dev; do mount --rbind "/$place" "$root/$place"; done
  # In a mere chroot, the kernel would refuse the cases their own namespaces.
  cd "$root"
  pivot_root . .
  exec env -i PATH=/usr/bin:/bin:/usr/sbin:/sbin JOBS="${JOBS:-$(nproc)}" \
    bash -c 'busybox umount -l . && cd / && busybox ip link set lo up && exec "$@"' - "${@:2}"
}

# in_machine RELEASE COMMAND...: on that release's kernel, with Debian 13's files.
in_machine() {
  local root=$folder/trixie disk=$folder/$1.disk swap=$folder/$1.swap
  attach "$root"
  mount -t tmpfs orders "$root/var/tmp"
  # The rest of the source's folder can be large.
  mount -t tmpfs part "$root/tmp"
  cp -r "$source"/{docs,tests} "$root/tmp"
  mount --bind "$root/tmp" "$root/msgc"
  umount "$root/tmp"
  printf '%q ' "${@:2}" >"$root/var/tmp/command"
  rm -f "$disk" "$swap"
  truncate -s 8G "$disk"
  truncate -s 1G "$swap"
  mke2fs -q -t ext4 -O ^has_journal -d "$root/" "$disk"
  # Its clock counts instructions, or the pacer would price the emulator's slowness. QEMU 7 cannot
  # start a second processor that way.
  qemu-system-x86_64 -accel tcg -icount shift=0 -cpu max -m 2G -nic none -nographic -no-reboot \
    -drive "file=$disk,format=raw,if=none,id=disk,cache=unsafe" \
    -drive "file=$swap,format=raw,if=none,id=swap,cache=unsafe" \
    -device nvme,id=disks,serial=msgc -device nvme-ns,drive=disk -device nvme-ns,drive=swap \
    -kernel "$folder/$1"/boot/vmlinuz-* -append "console=ttyS0 loglevel=1 panic=-1 mitigations=off \
      root=/dev/nvme0n1 rootwait rw init=/bin/bash -- /msgc/tests/matrix/init.sh" </dev/null |
    sed -un 's/\r//; /^matrix: /,$p' | tee "$folder/$1.log"
  rm -f "$disk" "$swap"
  grep -qx 'matrix: status 0' "$folder/$1.log"
}

# in_gvisor RELEASE COMMAND...
in_gvisor() {
  attach "$folder/$1"
  env -i PATH=/usr/bin:/bin runsc --root="$folder/runsc" --network=none --ignore-cgroups \
    'do' --root="$folder/$1" --cwd=/ "${@:2}" 2>&1 | cat
}

# apart FUNCTION RELEASE ARGUMENTS...: with mounts of its own, and no network but loopback.
apart() {
  unpack "$2"
  unshare --mount --net bash "$script" --call "$@"
}

# -flto is what some distributions' build flags bring.
build() {
  apart in_userland bullseye cmake -S /msgc -B /build -G Ninja --log-level=WARNING \
    -DCMAKE_BUILD_TYPE=Release -DCMAKE_C_COMPILER=gcc -DCMAKE_CXX_COMPILER=g++ \
    -DCMAKE_CXX_FLAGS=-flto -DMSGC_WERROR=ON -DMSGC_COMMAND=OFF '-DMSGC_SUITES=dropin;guest' >/dev/null
  apart in_userland bullseye cmake --build /build -j "${JOBS:-$(nproc)}" -- -k 0
  # CTest is not on the other systems, so its list of the quick tests becomes a script. Those that
  # check the tests themselves, on other allocators, are left out.
  apart in_userland bullseye \
    bash -c 'cd /build && ctest --show-only=json-v1 -LE soak -E "_on_(glibc|jemalloc)"' |
    jq -r '.tests[] | (.properties | from_entries) as $has
      | ["one_case", .name, $has.WORKING_DIRECTORY] + $has.ENVIRONMENT + .command | @sh' \
      >"$folder/build/cases.sh"
}

run_on() {
  local cases=(bash /msgc/tests/matrix/run_cases.sh "$pattern")
  case $1 in
    debian-11) apart in_userland bullseye "${cases[@]}" ;;
    debian-13) apart in_userland trixie "${cases[@]}" ;;
    unstable) apart in_userland sid "${cases[@]}" ;;
    experimental) apart in_userland experimental "${cases[@]}" ;;
    linux-5.10) apart in_machine bullseye "${cases[@]}" ;;
    linux-6.1) apart in_machine bookworm "${cases[@]}" ;;
    gvisor) apart in_gvisor trixie "${cases[@]}" /msgc/tests/matrix/gvisor-limits.txt ;;
  esac
}

if [[ ${1:-} == --call ]]; then
  "${@:2}"
  exit
fi

pattern=.
if [[ ${1:-} == -R ]]; then
  pattern=${2:?-R needs a regular expression}
  shift 2
fi
(($#)) || set -- "${all_systems[@]}"
for system; do
  [[ " ${all_systems[*]} " == *" $system "* ]] ||
    die "there is no system '$system'; choose from: ${all_systems[*]}"
done

mkdir -p "$folder/build"
[[ $* != *linux-* && $* != *gvisor* ]] || unpack trixie # which several systems share
build
# Each system runs one case at a time, so several run side by side.
for system; do
  while (($(jobs -rp | wc -l) >= ${JOBS:-$(nproc)})); do wait -n || true; done
  rm -f "$folder/$system.passed"
  { run_on "$system" && touch "$folder/$system.passed"; } 2>&1 | sed -u "s/^/$system: /" &
done
wait
failed=()
for system; do [[ -e $folder/$system.passed ]] || failed+=("$system"); done
((${#failed[@]} == 0)) || die "failed on: ${failed[*]}"
echo "matrix: passed on: $*"
