#!/bin/bash
# usage: users.sh BUILD_FOLDER
# A volume that is given to users by owner and group, tried as those users.
# shellcheck disable=SC2016  # the inner shells expand their own scripts
# shellcheck source=tests/operations/machine.sh
. "$(dirname "$0")/machine.sh"

groupadd team
useradd owner
useradd -G team member
useradd -G team second
useradd stranger
vol=/srv/vol

# No umask opens a new volume to everyone.
(umask 0 && make_volume $vol --memory-path /dev/shm/memory)
says 0 $'^775\n660\n660$' stat -L -c %a $vol $vol/{memory,block}
says 1 'Permission denied.*owner 0, group 0 and mode 660.*chown.*chgrp' as member mssdfs info $vol
chmod 700 $vol
says 1 'Permission denied.*directory' as member mssdfs info $vol
chmod 755 $vol

# The owner is not in the group.
chown owner:team $vol/{memory,block}
says 1 'Permission denied' as member mssdfs run $vol -- touch /mssd/file
mssdfs run $vol -- sh -c 'chown owner:team /mssd && chmod 2770 /mssd'

# Whoever comes first makes the shared memory, and each of the others must get in beside it.
mkfifo -m 644 /run/hold
for first in root owner member; do
  for route in run mount; do
    if [[ $route == run ]]; then
      (umask 077 && as $first mssdfs run $vol -- sh -c 'echo up; read -r _ </run/hold') >up &
      eventually test -s up
    else
      install -d -o $first /mnt/$first
      (umask 077 && as $first mssdfs mount $vol /mnt/$first)
    fi
    says 0 "^660 $(id -u owner) $(getent group team | cut -d: -f3)\$" \
      awk 'NR > 1 && $3 != 600 && $3 != 1600 { print substr($3, length($3) - 2), $8, $9; exit }' /proc/sysvipc/shm
    for user in root owner member second; do
      says 0 "^$user\$" as $user mssdfs run $vol -- \
        sh -c 'umask 007; echo "$1" >"/mssd/$1-$2" && cat "/mssd/$1-$2"' - $user $first-$route
    done
    says 0 '' as second mssdfs snapshot create $vol $first-$route
    says 0 '^member$' as member mssdfs run $vol@$first-$route -- cat /mssd/member-$first-$route
    says 1 'Permission denied' as stranger mssdfs info $vol
    says 1 'Permission denied' as stranger mssdfs info $vol@$first-$route
    if [[ $route == run ]]; then
      echo >/run/hold
      wait $!
      rm up
    else
      as $first fusermount3 -u /mnt/$first
    fi
    eventually is_idle $vol
  done
done
says 0 '^member:team 660$' mssdfs run $vol -- stat -c '%U:%G %a' /mssd/member-root-run

# Through root's mount, the modes of the volume's own files decide.
mount -t mssdfs $vol /mnt/root
says 0 '^member$' as second cat /mnt/root/member-root-run
says 2 'Permission denied' as stranger ls /mnt/root
# A user who is let in later is told why that does not count yet.
chown stranger $vol/{memory,block}
says 1 'once every process has unmounted' as stranger mssdfs info $vol
chown owner $vol/{memory,block}
umount /mnt/root
eventually is_idle $vol

# A member who rebuilds the memory zone cannot give it away, but keeps it open to the group.
rm /dev/shm/memory
(umask 077 && says 0 '' as member mssdfs snapshot rollback $vol member-mount)
says 0 '^member:team 660$' stat -c '%U:%G %a' /dev/shm/memory
says 0 '' as second mssdfs run $vol -- touch /mssd/again
chown owner /dev/shm/memory

# The service's socket, for a group.
install -d -o owner /run/service
socket=/run/service/socket
says 2 "no group 'nonesuch'" mssdfs serve $vol --socket $socket --socket-group nonesuch
says 1 'must be a member' as owner mssdfs serve $vol --socket $socket --socket-group team
says 0 '^$' ls -A /run/service
(umask 0 && exec mssdfs serve $vol --socket $socket --socket-group team 2>/dev/null) &
eventually test -S $socket
says 0 '^root:team 660$' stat -c '%U:%G %a' $socket
says 0 '' as member mssdfs run $socket -- touch /mssd/served
says 1 'Permission denied.*join that group' as stranger mssdfs info $socket
says 1 'Permission denied' as member mssdfs info $vol
kill $!
wait $!

# Nothing that all this has left behind can be written by everyone.
says 0 '^$' find /srv /dev/shm /run/service /tmp -mindepth 1 ! -type l -perm -o=w
