#!/bin/bash
# usage: fetch_content.sh configure|build
# Takes ulibfs into another project. `configure` looks at what the working tree would have it
# build. `build` clones the last commit by its URL, and runs the programs with the `mssdfs` on PATH.
# shellcheck source=tests/install/common.sh
. "$(dirname "$0")/common.sh"

if [[ $1 == build ]]; then
  source=(-DCOMMIT="$(git -C "$checkout" rev-parse HEAD)")
else
  source=(-DFETCHCONTENT_SOURCE_DIR_MSSDFS="$checkout")
fi
quietly cmake -S "$here/fetch_content" -B user -G Ninja -DURL="file://$checkout" "${source[@]}"

commands=$(ninja -C user -t commands all)
[[ $commands == *libulibfs.a* ]] || fail "the project would not build ulibfs"
[[ $commands != *-Werror* ]] || fail "a warning of another compiler would stop the build"
! grep -F hello.c <<<"$commands" | grep -E -e ' -(W[a-k]|std=|D|O)' || fail "our flags reach its files"
[[ ! -e user/compile_commands.json ]] || fail "it has been given a compile_commands.json"
quietly cmake --install user --prefix "$scratch/prefix"
[[ ! -e prefix ]] || fail "it installs our files"
[[ $1 == build ]] || exit 0

quietly cmake --build user -j "$(nproc)"
make_volume vol
expect hello user/shared vol
expect $'hello\nhello' user/static vol
needs_shared_ulibfs user/shared || fail "user/shared has the static library"
! needs_shared_ulibfs user/static || fail "user/static has the shared library"
