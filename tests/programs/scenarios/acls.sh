#!/bin/bash
# Access control lists, the tools that carry them, and as root what they let another user do.
# needs: python3 setfacl rsync
set -euo pipefail
cd "$M"
umask 077

mkdir -p tree/shared
echo bytes >tree/file
ln tree/file tree/link
setfacl -m u:61001:r,g:61002:rw tree/file
setfacl -m u:61001:x . tree
setfacl -m u:61001:rwx -m d:u:61001:rwx -m d:o::r tree/shared
mkdir tree/shared/directory
mkfifo tree/shared/fifo
echo inherits >tree/shared/file
python3 -c 'import socket; socket.socket(socket.AF_UNIX).bind("tree/shared/socket")'
stat -c %a tree/shared/socket
rm tree/shared/socket
chmod g-w tree/file
cp -p tree/file by-cp-p
cp -a tree by-cp
rsync -aHAX tree/ by-rsync
mkdir by-tar
tar --acls -C tree -c . | tar --acls -C by-tar -x
find by-* tree | sort | xargs getfacl --numeric
stat -c '%n %a %h' by-rsync/file by-rsync/shared/*
setfacl -d -m u:61001:r tree/file 2>&1 || true

if ((EUID == 0)); then
  as() { setpriv --reuid "$1" --regid "$1" --clear-groups sh -c "$2" 2>&1 || true; }
  as 61001 'cat tree/file; echo more >>tree/file; echo more >>tree/shared/file; ls tree'
  as 61003 'cat tree/file'
  setfacl -x u:61001 tree/file
  as 61001 'cat tree/file'
  # Whoever is not in a file's group loses its set-group-id bit by giving it an ACL.
  chown 61001:61005 tree/shared/file
  chmod g+s tree/shared/file
  as 61001 'setfacl -m u:61003:r tree/shared/file; stat -c %a tree/shared/file'
fi
setfacl -b tree/file
setfacl -k tree/shared
getfacl --numeric tree/file tree/shared
