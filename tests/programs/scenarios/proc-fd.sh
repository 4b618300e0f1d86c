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
# Under run, others see its files only once it waits, which is a moment after it says so.
for _ in {1..1000}; do
  read -r call <"$holder/syscall"
  [[ $call == '0 0x0 '* ]] && break
  sleep 0.01
done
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
