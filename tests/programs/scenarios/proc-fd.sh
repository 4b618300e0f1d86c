#!/bin/bash
# One process reaches another's files and working directory through /proc.
# under run needs: a mount
set -euo pipefail
cd "$M"

mkdir directory
echo inside >directory/name
echo kept >named
echo nameless >unlinked
# The holder opens them after its exec, and then waits for its input to end.
coproc bash -c 'exec 5<named 6<>unlinked 7<directory && cd directory && echo ready && read -r'
holder=/proc/$!
read -r <&"${COPROC[0]}"
rm unlinked

readlink "$holder"/fd/{5,6,7} "$holder/cwd"
cat "$holder"/fd/{5,6} "$holder/fd/7/name" "$holder/cwd/name"
stat -L -c '%F %h %s' "$holder"/fd/{5,6}
[[ $holder/fd/5 -ef named ]]
echo more >>"$holder/fd/5"
echo more >>"$holder/fd/6"
cat named "$holder/fd/6"
mv named renamed
readlink "$holder/fd/5"

echo >&"${COPROC[1]}"
wait
