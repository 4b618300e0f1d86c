#!/bin/bash
# Runs scripts/figures on a page of its own, with a mock `mssdfs` whose results are known.
# shellcheck source=tests/install/common.sh
. "$(dirname "$0")/common.sh"

mkdir -p build/bin
cat >build/bin/mssdfs <<'END'
#!/bin/sh
echo "$*" >>calls
cat results.json
END
chmod +x build/bin/mssdfs

# results WORKLOAD SPEED...
results() {
  printf '{"workload": "%s", "target": "mssdfs", "ops_per_sec": %s}' "$@" |
    jq --slurp '{results: .}' >results.json
}
figures() {
  python3 -B "$checkout/scripts/figures" build "$@"
}

printf '%s\n' before '<!-- figure: aged -->' stale '<!-- end -->' after >README.md
results stat 100 aged-stat 80 create 100 aged-create 50
quietly figures
expect 'bench aged --repeats 5 --json' cat calls
page=$(
  cat <<'END'
before
<!-- figure: aged -->
| work | time when aged, over that when new |
| --- | --- |
| `stat` | 1.25 |
| `create` | 2.00 |
<!-- end -->
after
END
)
expect "$page" cat README.md

# A kept result is used only on request, and a run that lacks a figure leaves the page alone.
results stat 100
quietly figures --reuse
refused 'the run has no aged-stat on mssdfs' figures
refused "no figure is called 'ages'" figures ages
expect "$page" cat README.md

# The other build is twice as fast as every peer, and this one three times.
mkdir -p other/bin
for each in other:2 build:3; do
  jq -n --argjson speed "${each#*:}" '{results: [
    ("read-4K", "write-4K", "append-4K", "create-300", "stat-300", "readdir-300", "unlink-300", "load", "a", "c") as $work
    | ("mssdfs", "mssdfs:zone=20%", "limit", "memenv", "/dev/shm", "/var/tmp") as $target
    | {workload: $work, target: $target, ops_per_sec: (if $target | startswith("mssdfs") then $speed else 1 end)}
  ]}' >"${each%:*}/results.json"
  printf '#!/bin/sh\ncat %s/results.json\n' "${each%:*}" >"${each%:*}/bin/mssdfs"
  chmod +x "${each%:*}/bin/mssdfs"
done
python3 -B "$checkout/scripts/figures/check.py" old other build >table 2>/dev/null
expect 13 grep -c ' | 2.00 | 3.00 | +50% | 0% |$' table
