#!/bin/bash
# The scripts of this folder source this, with the build folder as their first argument. They then
# run as root on a machine of their own: in new namespaces with no network, where mssdfs is
# installed, and where what they change in /etc, /usr, /srv, /mnt and /run is thrown away.
set -euo pipefail
export LC_ALL=C PATH=/usr/local/bin:/usr/sbin:/usr/bin

skip() {
  echo "skipped: $*"
  exit 77
}

fail() {
  echo "FAILED at line ${BASH_LINENO[-2]}: $*" >&2
  exit 1
}

if [[ ! -v machine ]]; then
  namespaces=(unshare --mount --pid --ipc --net --uts --fork --kill-child --mount-proc)
  [[ -w /dev/fuse ]] || skip "a mount needs /dev/fuse"
  "${namespaces[@]}" true 2>/dev/null || skip "making namespaces and users takes root"
  machine=$(mktemp -d -p /var/tmp mssdfs-machine.XXXXXX)
  trap 'rm -rf --one-file-system "$machine"' EXIT
  machine=$machine "${namespaces[@]}" "$(realpath "$0")" "$(realpath "$1")" "${@:2}"
  exit
fi
[[ $$ -eq 1 ]] || fail "this is not a namespace of its own"
trap 'echo "FAILED at line $LINENO: $BASH_COMMAND" >&2' ERR

build_machine() {
  local folder name checkout
  checkout=$(realpath "$(dirname "$0")/../..")
  # The namespace has copies of other tests' mounts, any of which may go meanwhile.
  umount --all --types fuse.mssdfs --lazy --no-canonicalize 2>/dev/null || true
  mkdir "$machine"/{layers,srv,mnt,tmp,opt,opt/build,opt/source}
  chmod 755 "$machine"/{srv,mnt,opt}
  chmod 1777 "$machine/tmp"
  # Other users may be unable to reach these where they are.
  mount --bind -o ro "$1" "$machine/opt/build"
  mount --bind -o ro "$checkout" "$machine/opt/source"
  mount -t tmpfs tmpfs "$machine/layers"
  for folder in etc usr; do
    mkdir -m 755 "$machine/layers/$folder"{,.work}
    mount -t overlay overlay "/$folder" \
      -o "lowerdir=/$folder,upperdir=$machine/layers/$folder,workdir=$machine/layers/$folder.work" ||
      skip "there is no overlayfs"
  done
  mount -t tmpfs -o mode=755 tmpfs /run
  mount -t tmpfs tmpfs /dev/shm
  mount -t tmpfs -o mode=755 tmpfs /var/log
  for folder in srv mnt tmp opt; do mount --rbind "$machine/$folder" "/$folder"; done
  rm -f /usr/local/bin/mssdfs
  ln -sf /opt/build/bin/mssdfs /usr/bin
  for name in mount.mssdfs mount.fuse.mssdfs fsck.mssdfs; do ln -sf "/opt/build/bin/$name" /sbin; done
  mkdir -p /usr/lib/systemd/system
  cp -r /opt/source/dist/systemd/* /usr/lib/systemd/system
  : >/etc/fstab
  umask 022
  cd /tmp
}
build_machine "$1"

# says STATUS PATTERN COMMAND...: it exits so, and what it prints matches the regular expression.
says() {
  local said status=0
  said=$("${@:3}" 2>&1) || status=$?
  [[ $status -eq $1 && $said =~ $2 ]] || fail "${*:3} exited with $status, and said: $said"
}

# as USER COMMAND...
as() {
  setpriv --reuid="$1" --regid="$(id -g "$1")" --init-groups "${@:2}"
}

# eventually COMMAND...: it succeeds within $patience seconds.
patience=30
eventually() {
  local deadline=$((SECONDS + patience))
  until "$@" >/dev/null 2>&1; do
    ((SECONDS < deadline)) || fail "$* did not succeed"
    sleep 0.02
  done
}

# make_volume VOL [FLAG...]
make_volume() {
  says 0 Formatted mssdfs mkfs "$@" --memory-zone 16M --block-zone 32M
}

# is_idle VOL: no process has it open. A server ends a moment after its unmount.
is_idle() {
  flock --nonblock "$1/block" true
}

# server_of VOL: the process that has mounted it.
server_of() {
  local process
  for process in /proc/[0-9]*; do
    [[ -z $(find "$process/fd" -lname "$1/block" 2>/dev/null) ]] || echo "${process#/proc/}"
  done
}

# recipe HEADING [N]: the Nth block of commands under that heading of docs/operations.md.
recipe() {
  awk -v heading="$1" -v wanted="${2:-1}" '
    /^```/ { inside = !inside; count += inside; next }
    !inside && sub(/^#+ /, "") { here = $0 == heading; count = 0 }
    inside && here && count == wanted { print; found = 1 }
    END { if (!found) print "echo the page has no such commands; exit 99" }
  ' /opt/source/docs/operations.md
}
