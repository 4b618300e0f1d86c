#!/bin/bash
# usage: manual.sh BUILD_FOLDER
# Follows docs/operations.md word for word. booted.sh follows the parts that need systemd.
# shellcheck disable=SC2016  # the inner shells expand their own scripts
# shellcheck source=tests/operations/machine.sh
. "$(dirname "$0")/machine.sh"

follow() { sh -ec "$(recipe "$@")"; }
orders() { mssdfs run "$1" -- sqlite3 /mssd/shop.db "${2:-SELECT * FROM orders}"; }

says 0 Formatted follow "Choose a set-up"
says 0 '^$' follow "Run a database as a service user"
says 0 '^db$' mssdfs run /srv/db -- stat -c %U /mssd/shop.db
says 0 '^42$' follow "Share it with a group"
says 0 '' follow "Mount at boot"
says 0 '^42$' as ann sqlite3 /mnt/db/shop.db 'SELECT * FROM orders'

says 0 '^$' follow "Share a volume with a container"
says 0 $'^shared\nprivate$' cat /mnt/db/shared/note /mnt/db/box/upper/note
[[ ! -e /srv/image/note ]] || fail "the container has changed its image"
# What the page says of the other two routes.
says 0 '^shared$' unshare --mount --pid --net --fork --mount-proc mssdfs run /srv/db -- cat /mssd/shared/note
says 1 'IPC namespace' unshare --ipc mssdfs run /srv/db -- true

setfacl -m user:nobody:r /mnt/db/shared/note
setfattr -n user.colour -v blue /mnt/db/shared/note
says 0 'nightly: created' follow "Back up and restore" 1
orders /srv/db 'INSERT INTO orders VALUES (43)'
says 0 Formatted follow "Back up and restore" 2
says 0 '^42$' orders /srv/new
says 0 '^db:analysts 2770' mssdfs run /srv/new -- stat -c '%U:%G %a' /mssd
says 0 '^blue$' mssdfs run /srv/new -- sh -c 'cd /mssd && getfattr --only-values -n user.colour shared/note'
says 0 'user:nobody:r--' mssdfs run /srv/new -- getfacl /mssd/shared/note
says 0 'as it was then' follow "Back up and restore" 3
says 0 '^42$' orders /srv/db

mssdfs serve /srv/new --socket /run/new.socket 2>/dev/null &
eventually test -S /run/new.socket
says 0 '^shared$' unshare --mount --pid --ipc --net --fork --mount-proc \
  mssdfs run /run/new.socket -- cat /mssd/shared/note
kill $!

says 0 '' follow Grow
says 0 "^$((96 << 20)) $((256 << 20))\$" \
  jq -r '"\(.memory_zone.bytes) \(.block_zone.bytes)"' <(mssdfs info /srv/db --json)
says 0 '' follow Scrub
says 0 clean follow Upgrade

# The snapshot holds a deleted file's flash, until the page's commands delete it.
mssdfs snapshot delete /srv/db nightly >/dev/null
mssdfs run /srv/db -- dd if=/dev/zero of=/mssd/old bs=1M count=200 status=none
mssdfs snapshot create /srv/db nightly >/dev/null
mssdfs run /srv/db -- rm /mssd/old
fill() { mssdfs run /srv/db -- dd if=/dev/zero of=/mssd/new bs=1M count=200 status=none; }
says 1 'No space' fill
says 0 'nightly: deleted' follow "When it is full"
says 0 '' fill
mssdfs run /srv/db -- rm /mssd/new

# The database's bytes are damaged wherever the zones have them.
orders /srv/db "INSERT INTO orders VALUES ('a mark to find')"
says 0 '' mssdfs scrub /srv/db
python3 -c '
import mmap, sys
for path in sys.argv[1:]:
    with open(path, "r+b") as file, mmap.mmap(file.fileno(), 0) as zone:
        while (at := zone.find(b"a mark to find")) >= 0:
            zone[at:at + 6] = b"broken"' /srv/db/{memory,block}
says 4 '/shop.db' follow Scrub
says 0 '^$' follow "When it is damaged" 1
says 0 '' follow Scrub
says 0 '^42$' orders /srv/db
says 0 clean follow "When it is damaged" 2

# Qualifying. These stand in for ssh and scp, and SIGKILL stands in for the power cut.
mkdir -p /usr/local/bin /usr/share/doc/mssdfs/docs
mount -t tmpfs tmpfs /var/tmp
cp /opt/source/docs/power_pull.py /usr/share/doc/mssdfs/docs
printf '#!/bin/sh\n[ "$1" != -o ] || shift 2\nshift\nexec sh -c "$*"\n' >/usr/local/bin/ssh
printf '#!/bin/sh\nexec cp "$1" "${2#*:}"\n' >/usr/local/bin/scp
chmod +x /usr/local/bin/{ssh,scp}
export host=target vol=/dev/shm/spare
has_acknowledged() { (($(wc -l <acknowledged) >= $1)); }
setsid sh -ec "$(recipe "Qualify new hardware" 1)" >/dev/null &
eventually has_acknowledged 1200
mssdfs snapshot create $vol early >/dev/null
eventually has_acknowledged $(($(wc -l <acknowledged) + 100))
kill -KILL -- -$!
wait $! 2>/dev/null || true
eventually is_idle $vol
says 0 'clean.*records were acknowledged' follow "Qualify new hardware" 2
says 0 '^true$' jq '.written | .byte_path > 0 and .block_path > 0' <(mssdfs info $vol --json)
# Hardware that loses writes, or changes them, fails.
mssdfs run $vol -- sh -c 'printf x >>/mssd/7'
says 1 'has wrong bytes' follow "Qualify new hardware" 2
mssdfs snapshot rollback $vol early >/dev/null
says 1 'is lost' follow "Qualify new hardware" 2
