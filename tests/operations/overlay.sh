#!/bin/bash
# usage: overlay.sh BUILD_FOLDER trusted|user|rootless|shared|strict|served
# Does the same in two overlays, whose upper layers are on a volume's mount and on tmpfs, and
# compares what they show and what they store. `user` has overlayfs use user.overlay.* attributes,
# and `rootless` does that as an ordinary user in a user namespace. With `shared` the volume
# has another client, so that the kernel may cache no name.
# shellcheck source=tests/operations/machine.sh
. "$(dirname "$0")/machine.sh"
variant=$2
options=redirect_dir=on,metacopy=on
[[ $variant != user && $variant != rootless ]] || options=userxattr

mkdir /mnt/{volume,reference,merged} lower
mount -t tmpfs tmpfs /mnt/reference
# Before Linux 6.6 tmpfs has no user attributes.
setfattr -n user.probe /mnt/reference 2>/dev/null ||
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

enter=(unshare --mount)
if [[ $variant == rootless ]]; then
  enter=(as alice unshare --mount --map-root-user)
  "${enter[@]}" true || skip "an ordinary user may not make a user namespace"
  chown -hR alice: lower
fi

# in_overlay SIDE COMMAND...
in_overlay() {
  # shellcheck disable=SC2016  # the inner shell expands it
  "${enter[@]}" sh -ec 'mount -t overlay overlay -o "$0" /mnt/merged; exec "$@"' \
    "lowerdir=/tmp/lower,upperdir=/mnt/$1/upper,workdir=/mnt/$1/work,$options" "${@:2}"
}

for side in reference volume; do
  mkdir /mnt/$side/{upper,work}
  [[ $variant != rootless ]] || chown alice: /mnt/$side/{upper,work}
  # Where the upper layer lacks something, overlayfs goes read-only or drops an option.
  in_overlay $side findmnt -no OPTIONS /mnt/merged | sed "s/$side//g" >$side.options
  in_overlay $side sh -ec "python3 $work change /mnt/merged >&3; python3 $work list /mnt/merged" \
    3>$side.calls >$side.merged
  python3 $work list /mnt/$side/upper >$side.upper
  if [[ $side == volume ]]; then
    umount /mnt/volume
    mount -t mssdfs $source /mnt/volume
  fi
  in_overlay $side python3 $work list /mnt/merged >$side.again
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
