#!/bin/bash
# usage: link.sh EXAMPLES_FOLDER
# Links programs to an installed ulibfs in each way that docs/library.md gives, and runs them.
examples=$(realpath "$1")
# shellcheck source=tests/install/common.sh
. "$(dirname "$0")/common.sh"

read -ra shared <<<"$(pkg-config --cflags --libs ulibfs)"
read -ra static <<<"$(pkg-config --cflags --libs --static ulibfs | sed 's/-lulibfs\b/-l:libulibfs.a/')"
read -ra leveldb <<<"$(pkg-config --cflags --libs ulibfs-leveldb)"
run_path=-Wl,-rpath,$(pkg-config --variable=libdir ulibfs)
warnings=(-Wall -Wextra)
[[ ${WERROR:-} != ON ]] || warnings+=(-Werror)
cc -std=c99 "${warnings[@]}" "$examples/hello.c" "${shared[@]}" "$run_path" -o pkg-config-shared
cc "$examples/hello.c" "${static[@]}" -o pkg-config-static
c++ -std=c++20 "$examples/leveldb_counter.cc" "${leveldb[@]}" "$run_path" -o counter

quietly cmake -S "$here/find_package" -B found -G Ninja -DEXAMPLES="$examples"
quietly cmake --build found
refused "no component 'nonesuch'" cmake found -DMORE_COMPONENTS=nonesuch

for program in ./pkg-config-{shared,static} found/{shared,static}; do
  make_volume "$program.vol"
  expect hello "$program" "$program.vol"
  if needs_shared_ulibfs "$program"; then kind=shared; else kind=static; fi
  [[ $program == *"$kind" ]] || fail "$program has the $kind library"
done
make_volume vol
expect 'tea 1' ./counter vol tea
