#!/bin/bash
# usage: overlay.sh BUILD_FOLDER trusted|user|shared|strict|served
# Does the same in two overlays, whose upper layers are on a volume's mount and on tmpfs, and
# compares what they show and what they store. `user` has overlayfs use user.overlay.* attributes,
# and with `shared` the volume has another client, so that the kernel may cache no name.
# shellcheck source=tests/operations/machine.sh
. "$(dirname "$0")/machine.sh"
variant=$2
options=redirect_dir=on,metacopy=on
[[ $variant != user ]] || options=userxattr

mkdir /mnt/{volume,reference,merged} lower
mount -t tmpfs tmpfs /mnt/reference
[[ $variant != user ]] || setfattr -n user.probe /mnt/reference 2>/dev/null ||
  mount --bind "$(mktemp -d -p /srv)" /mnt/reference
source=/srv/vol
mode=sync
[[ $variant != strict ]] || mode=strict
make_volume $source --mode $mode --memory-path /dev/shm/memory
if [[ $variant == served ]]; then
  mssdfs serve $source --socket /run/socket 2>/dev/null &
  source=/run/socket
  eventually test -S $source
fi
mount -t mssdfs $source /mnt/volume
[[ $variant != shared ]] || { mkdir /mnt/other && mount -t mssdfs $source /mnt/other; }
work=/opt/source/tests/operations/overlay_work.py
useradd alice
python3 $work populate lower

overlay() {
  mount -t overlay overlay -o "lowerdir=/tmp/lower,upperdir=$1/upper,workdir=$1/work,$options" /mnt/merged
}

for side in reference volume; do
  mkdir /mnt/$side/{upper,work}
  overlay /mnt/$side
  # Where the upper layer lacks something, overlayfs goes read-only or drops an option.
  findmnt -no OPTIONS /mnt/merged | sed "s/$side//g" >$side.options
  python3 $work change /mnt/merged >$side.calls
  python3 $work list /mnt/merged >$side.merged
  umount /mnt/merged
  python3 $work list /mnt/$side/upper >$side.upper
  if [[ $side == volume ]]; then
    umount /mnt/volume
    mount -t mssdfs $source /mnt/volume
  fi
  overlay /mnt/$side
  python3 $work list /mnt/merged >$side.again
  umount /mnt/merged
done
for result in options calls merged upper again; do
  diff -u {reference,volume}.$result || fail "the $result differ"
done
cmp volume.merged volume.again
says 0 '^rw' cat volume.options
says 0 '/deleted c' cat volume.upper
says 0 "overlay.opaque" cat volume.upper
if [[ $variant != served ]]; then
  umount -a -t fuse.mssdfs
  eventually is_idle /srv/vol
  says 0 clean mssdfs fsck /srv/vol
fi
