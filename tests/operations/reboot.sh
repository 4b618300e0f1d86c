#!/bin/bash
# usage: reboot.sh BUILD_FOLDER
# `mssdfs snapshot save` and `restore`. Emptying /dev/shm stands in for the reboot.
# shellcheck source=tests/operations/machine.sh
. "$(dirname "$0")/machine.sh"

vol=/srv/vol
image=/dev/shm/zones/db/memory
empty_tmpfs() { rm -rf /dev/shm/*; }
put() { mssdfs run $vol -- sh -c "echo $1 >/mssd/file"; }
holds() { says 0 "^$1\$" mssdfs run $vol -- cat /mssd/file; }
names() { mssdfs snapshot list $vol --json | jq -r '[.snapshots[].name] | join(" ")'; }
# refuses NAME: a restore changes nothing, and says to roll back to that snapshot.
refuses() {
  local before
  before=$(cksum <$vol/block)
  says 1 "not restored.*mssdfs snapshot rollback $vol $1\`" mssdfs snapshot restore $vol
  [[ ! -e $image && $(cksum <$vol/block) == "$before" ]] || fail "the refusal changed something"
}
make_on_tmpfs() {
  mkdir -p "${image%/*}"
  make_volume $vol --memory-path $image --force
}
useradd alice
groupadd team

make_on_tmpfs
says 0 'left as it is' mssdfs snapshot restore $vol
empty_tmpfs
says 1 'no snapshot.*mkfs' mssdfs snapshot restore $vol
says 1 '/srv/missing' mssdfs snapshot restore /srv/missing
says 1 '/srv/missing' mssdfs snapshot save /srv/missing

# A clean shutdown. The image's owner is not the block zone's.
make_on_tmpfs
put one
chown alice:team $image "${image%/*}"
chmod 660 $image
chmod 2750 "${image%/*}"
says 0 'saved as the snapshot shutdown-1' mssdfs snapshot save $vol
says 0 'shutdown-1 still holds' mssdfs snapshot save $vol
says 0 '^shutdown-1$' names
says 0 durability mssdfs info $vol
# The second boot follows a power cut that came before any mount.
for _ in 1 2; do
  empty_tmpfs
  (umask 077 && says 0 'restored from the snapshot shutdown-1' mssdfs snapshot restore $vol)
done
says 0 $'^root:root 755\nalice:team 2750\nalice:team 660$' \
  stat -c '%U:%G %a' /dev/shm/zones "${image%/*}" $image
holds one

# A memory zone that is there is never replaced.
put two
says 0 'left as it is' mssdfs snapshot restore $vol
holds two

# A crash: the last boot's snapshot is stale, though the write never reached flash.
empty_tmpfs
refuses shutdown-1
says 1 'memory zone is gone' mssdfs snapshot save $vol
says 0 '' mssdfs snapshot rollback $vol shutdown-1
holds one

# A write after the save. Only the saves' own snapshots are deleted.
mssdfs snapshot create $vol shutdown-3 >/dev/null
put three
says 0 shutdown-4 mssdfs snapshot save $vol
says 0 '^shutdown-3 shutdown-4$' names
put four
empty_tmpfs
refuses shutdown-4

# Reading is no change, until a writer joins the reader or it is remounted.
says 0 '' mssdfs snapshot rollback $vol shutdown-4
for change in : 'put joined' 'mount -o remount,rw /mnt'; do
  mount -t mssdfs -o ro $vol /mnt
  says 0 '^three$' cat /mnt/file
  $change
  kill -KILL "$(server_of $vol)"
  umount /mnt
  eventually is_idle $vol
  empty_tmpfs
  if [[ $change == : ]]; then says 0 restored mssdfs snapshot restore $vol; else refuses shutdown-4; fi
  says 0 '' mssdfs snapshot rollback $vol shutdown-4
done

# A rollback to another snapshot is a change too.
says 0 '' mssdfs snapshot rollback $vol shutdown-3
empty_tmpfs
refuses shutdown-4
says 0 '' mssdfs snapshot rollback $vol shutdown-4

# A volume in use is saved as far as it can be, but not for a restore.
mount -t mssdfs $vol /mnt
echo five >/mnt/file
says 1 'still in use.*shutdown-5-in-use' mssdfs snapshot save $vol --wait 0
says 0 'left as it is' mssdfs snapshot restore $vol
echo six >/mnt/file
umount /mnt
eventually is_idle $vol
empty_tmpfs
refuses shutdown-5-in-use
says 0 '' mssdfs snapshot rollback $vol shutdown-5-in-use
holds five

# The save waits for a server, even one that ends by being killed.
mount -t mssdfs $vol /mnt
server=$(server_of $vol)
mssdfs snapshot save $vol --wait 60 >/dev/null &
echo seven >/mnt/file
kill -KILL "$server"
umount /mnt
wait $!
empty_tmpfs

# Another user's file in the image's place is not used. A tmpfs without room can be given more.
useradd bob
install -D -o bob /dev/null $image
says 1 "file of user $(id -u bob)" mssdfs snapshot restore $vol
empty_tmpfs
mount -o remount,size=4M /dev/shm
says 1 'has only' mssdfs snapshot restore $vol
mount -o remount,size=1G /dev/shm
says 0 restored mssdfs snapshot restore $vol
holds seven
says 0 clean mssdfs fsck $vol
says 0 '^shutdown-3 shutdown-[0-9]+$' names

# Either command is killed on its way. A restore then gives the last write, or refuses.
killed_after() { timeout --foreground --signal=KILL "$@" >/dev/null 2>&1 || true; }
chown alice $image
for delay in 0.004 0.008 0.016 0.032 0.064; do
  put $delay
  killed_after $delay mssdfs snapshot save $vol
  mv $image /dev/shm/kept
  if mssdfs snapshot restore $vol >/dev/null 2>&1; then holds $delay; else mv /dev/shm/kept $image; fi
  says 0 '' mssdfs snapshot save $vol
  empty_tmpfs
  killed_after $delay mssdfs snapshot restore $vol
  says 0 '' mssdfs snapshot restore $vol
  holds $delay
  says 0 '^alice$' stat -c %U $image
done

# The flash is full of files that only the last save still has, so that snapshot has to go first.
make_on_tmpfs
mssdfs run $vol -- dd if=/dev/urandom of=/mssd/old bs=1M count=26 status=none
says 0 saved mssdfs snapshot save $vol
mssdfs run $vol -- rm /mssd/old
head -c 8M /dev/urandom >data
mssdfs run $vol -- dd if=data of=/mssd/new bs=4k status=none
says 1 'full' mssdfs snapshot create $vol no-room
says 0 saved mssdfs snapshot save $vol
empty_tmpfs
says 0 restored mssdfs snapshot restore $vol
mssdfs run $vol -- cmp data /mssd/new

# Where that would not help, it stays.
before=$(names)
says 1 'No space' mssdfs run $vol -- dd if=/dev/urandom of=/mssd/filler bs=4k status=none
says 1 'must go to flash.*grow' mssdfs snapshot save $vol
says 0 "^$before\$" names

# Root writes only where the owner of the volume's directory could, and still keeps the group.
vol=/srv/alices
image=/dev/shm/alices
install -d -o alice -m 750 $vol
says 0 Formatted as alice mssdfs mkfs $vol --memory-zone 16M --block-zone 32M --memory-path $image
chgrp team $vol/block $image
chmod 660 $vol/block $image
says 0 saved mssdfs snapshot save $vol
empty_tmpfs
install -D -m 600 data /srv/roots/file
for target in file new; do
  as alice ln -sfn /srv/roots/$target $vol/memory
  says 1 'Permission denied' mssdfs snapshot restore $vol
  says 1 'Permission denied' mssdfs snapshot rollback $vol shutdown-1
done
says 0 '^file$' ls /srv/roots
cmp data /srv/roots/file
as alice ln -sfn $image $vol/memory
says 0 restored mssdfs snapshot restore $vol
says 0 '^alice:team 660$' stat -c '%U:%G %a' $image
