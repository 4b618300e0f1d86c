#!/bin/bash
# usage: interfaces.sh BUILD_FOLDER check|add LIST...
# Compares what programs and scripts rely on with interfaces/LIST.txt. `add` puts what is new in
# the list. Nothing here takes a line out of one, since that breaks somebody's program.
# shellcheck disable=SC2317  # a list's function is called by its name
set -euo pipefail
shopt -s inherit_errexit
export LC_ALL=C

here=$(dirname "$(realpath "$0")")
sources=$here/../..
build=$(realpath "$1")
action=$2
shift 2
PATH=$build/bin:$PATH
scratch=$(mktemp -d -p /dev/shm)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

# What the shared library exports, with each call's version and prototype.
list_symbols() {
  local library=$build/lib/libulibfs.so
  gcc -fsyntax-only -aux-info declared "$sources/ulibfs/include/ulibfs/ulibfs.h"
  sed -nE 's/^.*ulibfs[.]h:.* extern (.*\b(ulibfs_\w+) \(.*);$/\2 \1/p' declared | sort >prototypes
  nm -D --defined-only "$library" | awk '$2 != "A" { sub("@@", " ", $3); print $3 }' | sort >exported
  if join -v 1 -v 2 exported prototypes | grep . >&2; then
    echo "Those are in only one of ulibfs.h and ulibfs/exports.map." >&2
    exit 1
  fi
  join exported prototypes
  objdump -p "$library" | awk '$1 == "SONAME" { print $1, $2 }'
}

# The constants and ioctl numbers of both headers, and the size and fields of each structure.
list_layouts() {
  printf '#include "%s"\n' "$sources"/{ulibfs/include/ulibfs/ulibfs.h,kdriver/mssd_ioctl.h} >headers.c
  {
    cat headers.c
    echo '#include <stdio.h>'
    echo 'int main(void) {'
    gcc -dM -E headers.c |
      sed -nE 's/^#define ((ULIBFS|MSSD)_\w+) .+/printf("\1 %#llx\\n", (unsigned long long)\1);/p'
    echo '}'
  } >constants.c
  gcc constants.c -o constants
  ./constants
  gcc -c -g -fno-eliminate-unused-debug-types headers.c
  # A spare field is there to be given a name one day.
  pahole headers.o | awk '
    /^struct / { name = $2 ~ /^(ulibfs|mssd)_/ ? $2 : "" }
    name == "" || /spare[^ ]*;/ { next }
    /\/\* size: / { print name, "has", $3 + 0, "bytes" }
    /; +\/\* +[0-9]+ +[0-9]+ \*\// {
      at = $(NF - 2); bytes = $(NF - 1); sub(/;.*/, ""); $1 = $1
      printf "%s at %03d, %d bytes: %s\n", name, at, bytes, $0
    }'
}

# flags [SUBCOMMAND...]: those that its help has, and then those of its own subcommands.
list_flags() {
  local help subcommand
  help=$(mssdfs "$@" --help)
  echo mssdfs "$@"
  awk -v command="mssdfs${*:+ $*}" '
    /^  -[-a-zA-Z]/ { for (i = split($1, names, ","); i > 0; i--) print command, names[i] }' <<<"$help"
  while read -r subcommand _; do
    list_flags "$@" "$subcommand"
  done < <(sed -n '/^Subcommands:/,/^$/ { /^  [a-z]/p }' <<<"$help")
}

# fields NAME ARGUMENT...: the path and the type of each field that the command prints.
fields() {
  local name=$1
  shift
  mssdfs "$@" --json 2>errors >document || { cat errors >&2 && exit 1; }
  jq -r --arg name "$name" 'paths as $path | select($path[-1] | type == "string")
    | "\($name) \($path | map(if type == "number" then "[]" else "." + . end) | add) \(getpath($path) | type)"' document
}

list_json() {
  local small=(-p recordcount=100 -p operationcount=100 --workloads a --on mssdfs)
  mssdfs mkfs vol --memory-zone 32M --block-zone 32M >/dev/null 2>&1
  fields ycsb ycsb vol "${small[@]}"
  fields 'ycsb --device sim' ycsb --device sim "${small[@]}"
  fields fsck fsck vol
  fields scrub scrub vol
  fields stats stats vol
  mssdfs snapshot create vol first >/dev/null
  fields snapshot snapshot list vol
  mkdir kept
  tar -C kept -xJf "$here/volumes/v1/whole.tar.xz"
  fields info info kept --files
  fields bench bench io --quick --repeats 1
  fields 'bench traffic' bench traffic --quick --on mssdfs --workloads create
  fields crashtest crashtest --seconds 1
  fields doctor doctor
}

status=0
for list; do
  kept=$here/interfaces/$list.txt
  "list_$list" >found
  sort -u -o found found
  [[ $action != add ]] || sort -u -o "$kept" "$kept" found
  if comm -23 "$kept" found | sed 's/^/gone: /' | grep .; then
    echo "Users rely on those lines of interfaces/$list.txt; bring them back."
    status=1
  fi
  if comm -13 "$kept" found | sed 's/^/new: /' | grep .; then
    echo "If those are to be kept for good, run 'make keep-interfaces'."
    status=1
  fi
done
exit $status
