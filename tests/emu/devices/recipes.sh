#!/bin/bash
# Follows docs/devices.md word for word, and tries what it says is refused. From the source's top:
#   mssdfs vm --memory-zone 126M --block-zone 128M -- tests/emu/devices/recipes.sh
set -euo pipefail
# shellcheck source=tests/emu/devices/machine.sh
. tests/emu/devices/machine.sh
set_up_machine
nvme=/dev/nvme0n1

if command -v systemd-sysusers >/dev/null; then
  says 0 "Creating group 'mssd'" systemd-sysusers "$source_dir/dist/sysusers/mssdfs.conf"
else
  echo "skipped: dist/sysusers, since there is no systemd-sysusers"
fi
follow root "The group" 1
follow root "The group" 2
mssdfs-driver unload
blank $nvme
# A new namespace starts further in, where the scratch volume had its groups.
$box dd if=/dev/zero of=/dev/pmem0 bs=2M count=16 conv=fsync status=none

# second_node NODE: makes another node of the device, by the same name in /tmp/nodes.
second_node() {
  $box mkdir -p /tmp/nodes
  $box cp -a "$1" /tmp/nodes/
}

# With the module.
says 0 'Attached /dev/pmem0 and /dev/nvme0n1.*It is blank' follow root "With the module" 1
says 0 $'^660 mssd\n660 mssd$' stat -c '%a %G' /dev/mssd0 /dev/mssd0n1
says 0 'back end +driver.*cacheline.*hello$' follow alice "With the module" 2
says 1 'Permission denied.*group mssd' as bob mssdfs info /dev/mssd0
says 0 'FUSE +yes.*NVDIMM +yes.*module +yes +/dev/mssd0 has' as alice mssdfs doctor
second_node /dev/mssd0
second_node /dev/mssd0n1
says 8 'under another name' mssdfs run /dev/mssd0 -- mssdfs fsck /tmp/nodes/mssd0 --repair
$box dd if=/dev/mssd0n1 of=/tmp/label bs=4k count=1 status=none
says 0 '^hello$' mssdfs run /tmp/nodes/mssd0 -- cat /mssd/greeting
$box dd if=/tmp/label of=/dev/mssd0n1 conv=fsync status=none
says 1 'block zone is older' mssdfs info /dev/mssd0
says 1 'a pair from now on' mssdfs fsck /dev/mssd0 --repair --accept-zones
says 1 'takes root' as alice mssdfs detach
says 1 'attached as /dev/mssd0' mssdfs mkfs /tmp/vol --block-path $nvme --force
{ says 1 '/dev/mssd0 is in use' mssdfs detach; } </dev/mssd0
udevadm trigger --action=add --settle /dev/pmem0 $nvme
says 0 '/dev/pmem0 [^/]*fsdax[^/]*also ([^[:space:]]+)[^/]*memory zone[^/]*attached.*'\
'/dev/nvme0n1 [^/]*also ([^[:space:]]+)[^/]*block zone' follow root "Finding the namespaces"
export memory=${BASH_REMATCH[1]} block=${BASH_REMATCH[2]}
says 0 Detached follow root "With the module" 3
passed "with the module"

says 0 '/run/zones: clean' follow root "Repairing the page table"
follow root "At boot" 1
if command -v systemctl >/dev/null; then
  says 0 'multi-user.target.wants/mssd.service' follow root "At boot" 2
else
  echo "skipped: enabling the unit, since there is no systemctl"
fi
unit=$(</etc/systemd/system/mssd.service)
[[ $unit =~ ExecStart=([^$'\n']*).ExecStop=([^$'\n']*) ]] || fail "the unit has no commands"
start=${BASH_REMATCH[1]} stop=${BASH_REMATCH[2]}
# One device comes late.
$box mv "$block" /dev/late
{ $box sleep 2 && $box mv /dev/late "$block"; } &
says 0 'It is formatted' sh -c "$start"
says 0 '^hello$' as alice mssdfs run /dev/mssd0 -- cat /mssd/greeting
says 1 'in use by the kernel' mssdfs info /run/zones
says 0 Detached sh -c "$stop"
passed "at boot"

# What is refused.
says 1 'no device /dev/nvme9n1' mssdfs mkfs /tmp/vol --block-path /dev/nvme9n1
says 1 'name the memory zone first' mssdfs attach $nvme /dev/pmem0
says 1 'raw mode.*--reconfig=namespace1.0' mssdfs attach /dev/pmem1 $nvme
says 1 'in use by another process' flock --shared $nvme mssdfs attach /dev/pmem0 $nvme
mkfs.ext4 -q -F -L photos -E nodiscard,lazy_journal_init $nvme
says 1 'holds ext4 "photos".*--force' mssdfs attach /dev/pmem0 $nvme
says 1 'holds ext4 "photos".*--force' mssdfs mkfs /tmp/vol --block-path $nvme
mkdir /tmp/stale && ln -s $nvme /tmp/stale/block
says 1 'holds ext4 "photos".*--block-path' mssdfs mkfs /tmp/stale --force
$box mkdir /mnt/photos
$box mount -t ext4 -o data=journal $nvme /mnt/photos
says 1 'mounted at /mnt/photos' mssdfs attach /dev/pmem0 $nvme --force
says 1 'mounted at /mnt/photos' mssdfs mkfs /tmp/vol --block-path $nvme --force
# With data=journal, ext4 has no O_DIRECT.
says 0 'fallback +no O_DIRECT' mssdfs mkfs /mnt/photos/vol --memory-path /tmp/memory \
  --memory-zone 16M --block-zone 4M
$box umount /mnt/photos
says 0 'no whole volume' mssdfs attach /dev/pmem0 $nvme --force
says 1 'holds ext4 "photos"' mssdfs mkfs /dev/mssd0
mssdfs-driver unload
blank $nvme
printf 'n\np\n1\n2048\n+8M\nw\n' | $box fdisk $nvme >/dev/null
says 1 'holds a dos partition table' mssdfs attach /dev/pmem0 $nvme
says 0 Formatted mssdfs mkfs /tmp/part --memory-zone 16M --block-path ${nvme}p1 --force
says 1 'under another name' mssdfs run /tmp/part -- mssdfs attach /dev/pmem0 $nvme --force
passed "refusals"

# Without the module. A signature near 64 KiB is beyond what formatting itself writes.
printf SWAP-SPACE | $box dd of=$nvme bs=1 seek=65526 conv=fsync status=none
says 0 'swap.*dos|dos.*swap' wipefs $nvme
says 0 Formatted mssdfs mkfs /tmp/vol --memory-zone 16M --block-path $nvme --force
says 0 '^$' wipefs $nvme
[[ ! -e /sys/class/block/nvme0n1p1 ]] || fail "the kernel still has the partition"
blank $nvme
follow root "Without the module"

# The adaptive split would keep so little data in memory, so the fixed one tries the block device.
use_volume() {
  as alice mssdfs mkfs "$1" --force --memory-zone 64M --split 64K >/dev/null
  as alice mssdfs run "$1" -- dd if=/bin/bash of=/mssd/copy bs=4M status=none
  as alice mssdfs run "$1" -- cmp /bin/bash /mssd/copy
  says 0 'cacheline.*on flash +[0-9.]+ [KM]iB' as alice mssdfs info "$1"
  says 0 ': clean' as alice mssdfs fsck "$1"
}

blank /dev/pmem0
follow root "On device-DAX" 1 >/dev/null
says 0 'back end +file.*cacheline' follow alice "On device-DAX" 2
use_volume /tmp/alice/on-dax
second_node "$(readlink /tmp/alice/on-dax/memory)"
says 1 'under another name' mssdfs run /tmp/alice/on-dax -- \
  mssdfs mkfs /tmp/other --memory-path /tmp/nodes/dax* --block-zone 1M --force
passed "on device-DAX"

blank $nvme
follow root "On a DAX mount" 1 >/dev/null
says 0 'back end +file.*cacheline' follow alice "On a DAX mount" 2
use_volume /tmp/alice/on-mount
# As udev does, but for longer.
flock $nvme $box sh -c ": >/tmp/locked; $box sleep 1.5" &
until [[ -e /tmp/locked ]]; do $box sleep 0.1; done
says 0 cacheline mssdfs info /tmp/alice/on-mount
passed "on a DAX mount"
