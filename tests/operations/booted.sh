#!/bin/bash
# usage: mssdfs vm -- booted.sh BUILD_FOLDER
# Follows the parts of docs/operations.md that need systemd, under a real one. Each boot starts it
# as process 1 of new namespaces, with an empty /run and /dev/shm. Killing it is the power cut.
[[ -v MSSDFS_GUEST ]] || {
  echo "this boots a system and formats /dev/mssd0, so it runs only under 'mssdfs vm'" >&2
  exit 2
}
for module in /run/mssdfs/boot/modules/overlay/*.ko; do insmod "$module" 2>/dev/null; done
# shellcheck source=tests/operations/machine.sh
. "$(dirname "$0")/machine.sh"

# A shutdown unmounts /opt, so the programs go where a package would put them.
mkdir -p /usr/lib/mssdfs/{bin,lib}
cp -a /opt/build/bin/{mssdfs,*.mssdfs} /usr/lib/mssdfs/bin
cp /opt/build/lib/{libulibfs-*.so,mssdfs-scan-sites} /usr/lib/mssdfs/lib
ln -sf /usr/lib/mssdfs/bin/mssdfs /usr/bin
ln -sf /usr/lib/mssdfs/bin/*.mssdfs /sbin
[[ -e /usr/bin/redis-server ]] || ln -s redis-check-rdb /usr/bin/redis-server
cp /opt/source/dist/udev/* /usr/lib/udev/rules.d
systemd-sysusers /opt/source/dist/sysusers/mssdfs.conf 2>/dev/null
# None of the host's own services is to start.
rm -rf /etc/systemd/system /etc/rc?.d /etc/init.d /etc/machine-id
mkdir /etc/systemd/system
systemd-id128 new >/etc/machine-id
for unit in getty.target timers.target systemd-{logind,tmpfiles-setup,remount-fs}.service; do
  ln -s /dev/null "/etc/systemd/system/$unit"
done
mount -t cgroup2 cgroup2 /sys/fs/cgroup

inside() { nsenter --target "$init" --all "$@"; }
follow() { inside sh -ec "$(recipe "$@")"; }
find_init() { init=$(pgrep --parent "$system" --exact systemd); }
# The guest may be emulated.
patience=180
trap '(($? == 0)) || { inside systemctl list-jobs; inside journalctl --no-pager --lines=60; }' EXIT
boots=0
boot() {
  mkdir /sys/fs/cgroup/boot$((++boots))
  (
    echo $BASHPID >/sys/fs/cgroup/boot$boots/cgroup.procs
    exec env -i container=test unshare --mount --pid --ipc --cgroup --fork --mount-proc sh -ec '
      mount -t tmpfs -o mode=755 tmpfs /run
      mount -t tmpfs tmpfs /dev/shm
      umount /sys/fs/cgroup
      exec /lib/systemd/systemd --unit=multi-user.target'
  ) </dev/null >/dev/null 2>&1 &
  system=$!
  eventually find_init
  eventually inside test -S /run/systemd/private
  [[ $(inside timeout $patience systemctl is-system-running --wait) =~ running|degraded ]] ||
    fail "the boot did not finish"
}
shut_down() {
  inside systemctl start --no-block --job-mode=replace-irreversibly poweroff.target
  wait "$system" 2>/dev/null || true
}
cut_power() {
  kill -KILL "$init"
  wait "$system" 2>/dev/null || true
}
passed() { echo "passed: $*"; }
redis() { inside redis-cli -s /run/shop/socket "$@"; }
has_key() { [[ $(redis get "$1") == "$2" ]]; }
restore=mssdfs-restore@srv-db

boot
says 0 Formatted follow "Choose a set-up"
says 0 '' follow "Run a database as a service user" 1
says 0 '' follow "Share it with a group"
says 0 '' follow "Keep a tmpfs volume across reboots" 1
says 0 '' follow "Run a database as a service user" 2
says 0 '' follow "Mount at boot" 1
eventually redis set key one
inside sh -c 'echo one >/mnt/db/file'
shut_down
boot
eventually has_key key one
eventually inside findmnt /mnt/db
says 0 '^one$' inside cat /mnt/db/file
says 0 '^db:analysts 660$' inside stat -c '%U:%G %a' /dev/shm/db.memory
passed "a database and an fstab line, across a clean reboot"

says 0 OK redis set key two
cut_power
boot
says 0 '^failed$' inside systemctl is-failed $restore
says 0 'not restored.*mssdfs snapshot rollback /srv/db shutdown-1' inside journalctl --no-pager -u $restore
says 3 inactive inside systemctl is-active shop
says 1 '^$' inside findmnt /mnt/db
says 0 'as it was then' follow "Keep a tmpfs volume across reboots" 2
inside systemctl start shop
eventually has_key key one
passed "the refusal after a power cut, and the rollback"

inside systemctl disable --now shop 2>/dev/null
: >/etc/fstab
inside systemctl daemon-reload
says 0 '' follow "Mount at boot" 2
inside sh -c 'echo three >/mnt/db/file'
inside systemctl kill --kill-who=main --signal=KILL mssdfs-mount@srv-db
eventually inside sh -c 'systemctl show -p NRestarts mssdfs-mount@srv-db | grep =1 && grep three /mnt/db/file'
shut_down
boot
says 0 '^three$' inside cat /mnt/db/file
passed "the mount's unit, killed and across a reboot"

inside systemctl disable --now mssdfs-mount@srv-db 2>/dev/null
says 1 '^$' inside findmnt /mnt/db
says 0 '' follow "Mount at boot" 3
as_ann() { inside runuser -u ann -- mssdfs run /run/mssdfs/srv-db.socket -- "$@"; }
as_ann sh -c 'echo four >/mssd/served'
says 1 'join that group' inside runuser -u nobody -- mssdfs info /run/mssdfs/srv-db.socket
mssdfs mkfs /dev/mssd0 --force >/dev/null
mkdir /mnt/mssd
echo '/dev/mssd0 /mnt/mssd mssdfs defaults 0 2' >/etc/fstab
shut_down
boot
says 0 '^four$' as_ann cat /mssd/served
passed "the service's unit, across a reboot"

says 0 '^/dev/mssd0 fuse.mssdfs$' inside findmnt -rno SOURCE,FSTYPE /mnt/mssd
says 0 '/dev/mssd0: clean' inside journalctl --no-pager -u systemd-fsck@dev-mssd0
inside sh -c 'echo five >/mnt/mssd/file'
shut_down
says 0 '^five$' mssdfs run /dev/mssd0 -- cat /mssd/file
passed "an fstab line for /dev/mssd0, with a pass number"
