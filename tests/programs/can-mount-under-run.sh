#!/bin/bash
# Succeeds where `mssdfs run` can have a mount of its own. It asks the system and not `mssdfs`, so
# that a `run` which wrongly does without one fails its tests rather than skips them.
exec 2>/dev/null
[[ -c /dev/fuse ]] && : <>/dev/fuse &&
  { unshare --mount true || unshare --user --map-root-user --mount true; }
