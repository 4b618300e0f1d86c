#!/bin/bash
# usage: mount_helper.sh BUILD_FOLDER
# mount.mssdfs and fsck.mssdfs, through the real mount(8), umount(8) and fsck(8).
# shellcheck source=tests/operations/machine.sh
. "$(dirname "$0")/machine.sh"

flags() { findmnt -no VFS-OPTIONS "$1"; }
make_volume /srv/vol
mkdir /mnt/a /mnt/b
useradd alice

mount -t mssdfs /srv/vol /mnt/a
says 0 '^/srv/vol +fuse.mssdfs +rw,noatime$' findmnt -no SOURCE,FSTYPE,VFS-OPTIONS /mnt/a
echo hello >/mnt/a/file
ln -s file /mnt/a/link
cp /usr/bin/id /mnt/a
chmod u+s /mnt/a/id
mknod /mnt/a/zero c 1 5
says 0 '^0$' as alice /mnt/a/id -u
head -c 1 /mnt/a/zero >/dev/null
says 32 'already mounted' mount -t mssdfs /srv/vol /mnt/a

# Remounts.
mount -o remount,ro /mnt/a
says 1 'Read-only' touch /mnt/a/new
mount -o remount,rw,noexec /mnt/a
touch /mnt/a/new
says 126 'Permission denied' env /mnt/a/id
{ says 32 'open for writing' mount -o remount,ro /mnt/a; } 3>>/mnt/a/file
says 32 'no volume is mounted' mount.mssdfs /srv/vol /srv -o remount,ro
umount /mnt/a
says 1 '^$' findmnt /mnt/a

# Options that do something.
mount -t mssdfs -o ro,allow_other,nosuid,nodev,sync,dirsync,nosymfollow,cache=8M /srv/vol /mnt/a
says 0 '^ro,nosuid,nodev,noatime,nosymfollow ro,sync,dirsync,.*allow_other' \
  findmnt -rno VFS-OPTIONS,FS-OPTIONS /mnt/a
says 0 '^hello$' as alice cat /mnt/a/file
says 1 'Read-only' touch /mnt/a/file
says 0 "^$(id -u alice)$" as alice /mnt/a/id -u
says 1 'Permission denied' head -c 1 /mnt/a/zero
says 1 'Too many levels' cat /mnt/a/link
mount -o remount,rw /mnt/a
touch /mnt/a/file
umount /mnt/a
mssdfs mount --read-only -o noexec /srv/vol /mnt/a
says 0 '^ro,nosuid,nodev,noexec' flags /mnt/a
umount /mnt/a
mount.mssdfs -o ro,rw,nosymfollow,defaults,noauto,_netdev,relatime,strictatime,lazytime,'x-a="b,c"',user=x -n \
  -t mssdfs -- /srv/vol /mnt/a
says 0 '^rw,' flags /mnt/a
umount /mnt/a

# Another client may map a file for writing that is open through a read-only bind of a mount.
map_file() {
  mssdfs run /srv/vol -- python3 -c 'import mmap; f = open("/mssd/file", "r+b"); mmap.mmap(f.fileno(), 0)' 3<&-
}
mount -t mssdfs /srv/vol /mnt/a
mount --bind -o ro /mnt/a /mnt/b
{ says 0 '^$' map_file; } 3</mnt/b/file
umount /mnt/b
mount -o remount,ro /mnt/a
{ says 1 'busy' map_file; } 3</mnt/a/file
umount /mnt/a

# Bad input.
says 1 "unknown mount option 'bogus'" mount -t mssdfs -o ro,bogus /srv/vol /mnt/a
says 1 "option 'group=staff'" mount.mssdfs /srv/vol /mnt/a -o group=staff
says 1 'cache=lots' mount -t mssdfs -o cache=lots /srv/vol /mnt/a
says 2 "unknown mount option 'bogus'" mssdfs mount -o bogus /srv/vol /mnt/a
says 1 'unknown flag -z' mount.mssdfs -z /srv/vol /mnt/a
says 1 '-o needs a value' mount.mssdfs /srv/vol /mnt/a -o
says 1 "unknown type 'ext4'" mount.mssdfs -t ext4 /srv/vol /mnt/a
says 1 'give a volume and a directory' mount.mssdfs /srv/vol
says 32 '/srv/missing.*No such file' mount -t mssdfs /srv/missing /mnt/a
says 32 '/dev/mssd9.*no such device' mount -t mssdfs /dev/mssd9 /mnt/a
says 32 '/mnt/missing' mount.mssdfs /srv/vol /mnt/missing
says 0 '/srv/missing does not exist' mount -t mssdfs -o nofail /srv/missing /mnt/a
says 32 'not formatted' mount -t mssdfs -o nofail /mnt/b /mnt/a
says 0 'mounting /srv/vol on /mnt/a' mount.mssdfs -fv /srv/vol /mnt/a
says 1 '^$' findmnt /mnt/a
mount -s -t mssdfs -o bogus /srv/vol /mnt/a
umount /mnt/a

# Another mount namespace.
unshare --mount sh -c 'touch /run/entered && exec sleep 300' &
eventually test -e /run/entered
mount.mssdfs -N /proc/$!/ns/mnt /srv/vol /mnt/a
says 1 '^$' findmnt /mnt/a
says 0 '^hello$' nsenter -t $! -m cat /mnt/a/file
nsenter -t $! -m umount /mnt/a
kill $!

# fstab, with each kind of source.
mssdfs snapshot create /srv/vol monday >/dev/null
make_volume '/srv/a b,c'
make_volume /srv/served
mssdfs serve /srv/served --socket /run/served.socket 2>/dev/null &
eventually test -S /run/served.socket
ln -s vol /srv/link
mkdir /mnt/{c,d,'e f'}
cat >/etc/fstab <<'END'
/srv/link           /mnt/a       mssdfs  defaults,x-systemd.requires=a.service  0 2
/srv/vol@monday     /mnt/b       mssdfs  defaults                               0 0
/run/served.socket  /mnt/c       mssdfs  _netdev                                0 0
/srv/missing        /mnt/d       mssdfs  nofail                                 0 0
/srv/a\040b,c       /mnt/e\040f  mssdfs  noatime                                0 0
END
eventually is_idle /srv/vol
says 0 'clean' fsck -A -a
says 0 '' mount -a
says 0 '' mount -a
says 0 '^4$' grep -c fuse.mssdfs /proc/mounts
says 0 '^hello$' cat /mnt/b/file
says 32 'snapshot.*stays read-only' mount -o remount,rw /mnt/b
says 0 '^ro,' flags /mnt/b
says 32 'already mounted' mount '/mnt/e f'
mount -o remount,ro /mnt/a
says 0 '^ro,' flags /mnt/a
says 8 'in use' fsck.mssdfs -n /srv/vol
umount -a -t fuse.mssdfs
says 1 '^0$' grep -c fuse.mssdfs /proc/mounts
kill $!
says 16 'unknown flag -z' fsck.mssdfs -z /srv/vol
says 8 '/srv/missing' fsck.mssdfs /srv/missing
eventually is_idle /srv/vol
says 0 clean fsck -t mssdfs -y /srv/vol

# An ACL lets another user write a zone, though its owner and group are root's.
setfacl -m u:alice:rw /srv/vol/block
mount -t mssdfs /srv/vol /mnt/a
says 0 '^rw,nosuid,nodev' flags /mnt/a
umount /mnt/a
setfacl -b /srv/vol/block
eventually is_idle /srv/vol

# A user's own mount. Root's mount of that user's volume trusts no setuid bit.
chown alice /srv/vol/{memory,block} /mnt/a
mount -t mssdfs /srv/vol /mnt/a
says 0 '^rw,nosuid,nodev' flags /mnt/a
umount /mnt/a
mount.mssdfs /srv/vol /mnt/a -o suid,dev
says 0 '^rw,noatime$' flags /mnt/a
umount /mnt/a
eventually is_idle /srv/vol
echo '/srv/vol /mnt/a mssdfs noauto,user 0 0' >/etc/fstab
as alice mount /mnt/a
says 0 '^rw,nosuid,nodev,noexec' flags /mnt/a
says 0 '^hello$' as alice cat /mnt/a/file
as alice umount /mnt/a

# The server is killed as umount returns, or before. Nothing here was synced.
head -c 3M /dev/urandom >data
for order in after before; do
  eventually is_idle /srv/vol
  mount -t mssdfs /srv/vol /mnt/a
  server=$(server_of /srv/vol)
  cp data /mnt/a/written-$order
  python3 -c '
import mmap, sys
data = open("data", "rb").read()
with open(sys.argv[1], "w+b") as file:
    file.truncate(len(data))
    mmap.mmap(file.fileno(), 0)[:] = data' /mnt/a/mapped-$order
  [[ $order != before ]] || kill -KILL "$server"
  umount /mnt/a
  kill -KILL "$server" 2>/dev/null || true
  eventually is_idle /srv/vol
  mount -t mssdfs /srv/vol /mnt/a
  cmp data /mnt/a/written-$order
  cmp data /mnt/a/mapped-$order
  umount /mnt/a
done
eventually is_idle /srv/vol
says 0 clean mssdfs fsck /srv/vol
