#!/bin/bash
# usage, as root: debian-root.sh create ROOT RELEASE [PACKAGE...] | run ROOT COMMAND...
# Makes a minimal Debian 12 or 13 in ROOT from this machine's mirrors, or runs a command there.
# The command has namespaces of its own, so none of its mounts or processes outlives it.
set -euo pipefail
PATH=$PATH:/usr/sbin:/sbin

fail() {
  echo "debian-root: $*" >&2
  exit 1
}

# sources_for CODENAME: prints a sources.list for that release, with the host's Debian mirrors.
# A mirror has every release, so the host may run another.
sources_for() {
  # shellcheck disable=SC2016  # apt expands them
  apt-get indextargets --format '$(REPO_URI) $(CODENAME)' 'Origin: Debian' 'Component: main' |
    awk -v codename="$1" '$2 ~ /^[a-z]+(-updates|-security)?$/ {
      sub(/^[a-z]+/, codename, $2)
      if (!seen[$2]++) print "deb", $1, $2, "main"
    }'
}

create() {
  local release=${1:-} packages=("${@:2}") codename sources mirror proxy=${http_proxy:-}
  case $release in
    12) codename=bookworm ;;
    13) codename=trixie ;;
    *) fail "the release must be 12 or 13, not '$release'" ;;
  esac
  [[ ! -e $root ]] || fail "$root exists already; name a new folder"
  [[ -n $(sources_for $codename) ]] || apt-get -qq update
  sources=$(sources_for $codename)
  mirror=$(awk -v codename=$codename '$3 == codename { print $2 }' <<<"$sources")
  [[ -n $mirror ]] || fail "apt has no source for Debian, and so no mirror to take"
  [[ $sources != *https:* ]] || packages+=(ca-certificates)
  eval "$(apt-config shell proxy Acquire::http::Proxy)"

  echo "Making a Debian $release root in $root" >&2
  local include=${packages[*]}
  http_proxy=$proxy unshare --mount --pid --fork --kill-child debootstrap --variant=minbase \
    ${include:+--include="${include// /,}"} $codename "$root" "$mirror" >/dev/null ||
    fail "debootstrap failed: $(tail -n 5 "$root/debootstrap/debootstrap.log")"
  echo "$sources" >"$root/etc/apt/sources.list"
  apt-config dump --no-empty Acquire | sed -n '/^Acquire::\(https\?::\|Check-\|Retries\)/p' \
    >"$root/etc/apt/apt.conf.d/50host"
  cp /etc/hosts "$root/etc/hosts"
  # The root is thrown away, so dpkg need not wait for the disk. No package may start a service.
  echo force-unsafe-io >"$root/etc/dpkg/dpkg.cfg.d/unsafe-io"
  printf '#!/bin/sh\nexit 101\n' >"$root/usr/sbin/policy-rc.d"
  chmod +x "$root/usr/sbin/policy-rc.d"
}

# Nothing of the host's is bound into the root. It is entered by pivot_root, because a process that
# has called chroot may not make a user namespace, as some tests do.
enter() {
  local node proxies=() name
  mount --bind "$root" "$root"
  cd "$root"
  mount -t proc proc proc
  mount -t sysfs -o ro sysfs sys
  mount -t tmpfs -o mode=755 tmpfs dev
  for node in null zero full random urandom tty fuse kvm; do
    [[ ! -c /dev/$node ]] || cp -a "/dev/$node" dev/
  done
  mkdir dev/pts dev/shm
  mount -t devpts -o newinstance,ptmxmode=0666 devpts dev/pts
  mount -t tmpfs tmpfs dev/shm
  ln -s pts/ptmx dev/ptmx
  ln -s /proc/self/fd dev/fd
  ln -s fd/0 dev/stdin
  ln -s fd/1 dev/stdout
  ln -s fd/2 dev/stderr
  pivot_root . mnt
  hash -r
  umount --lazy /mnt
  for name in http_proxy https_proxy no_proxy; do
    [[ -z ${!name:-} ]] || proxies+=("$name=${!name}")
  done
  # Not by exec: this shell is process 1, and reaps the orphans.
  env -i HOME=/root PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin \
    TERM="${TERM:-dumb}" "${proxies[@]}" "$@"
}

[[ $# -ge 2 ]] || fail "usage: $0 create ROOT RELEASE [PACKAGE...] | run ROOT COMMAND..."
[[ $EUID -eq 0 ]] || fail "debootstrap and its mounts need root"
action=$1
root=$(realpath -m "$2")
shift 2
case $action in
  create) create "$@" ;;
  run) exec unshare --mount --ipc --pid --fork --kill-child "$0" enter "$root" "$@" ;;
  enter) if [[ $$ -eq 1 ]]; then enter "$@"; else fail "'enter' is a step of 'run'"; fi ;;
  *) fail "unknown action '$action'" ;;
esac
