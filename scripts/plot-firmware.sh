#!/bin/bash
# Draws the ablations and the sweeps of docs/firmware.md, from `mssdfs bench traffic`.
# usage: plot-firmware.sh MSSDFS TRACES FOLDER
set -euo pipefail

mssdfs=$1
traces=$2
folder=$3
work=$(mktemp -d)
trap 'rm -r "$work"' EXIT

# measure PLOT LABEL TARGETS OPTION...: adds a point to a plot.
measure() {
  local plot=$1 label=$2 targets=$3
  shift 3
  "$mssdfs" bench traffic --json --traces "$traces" --on "$targets" \
    --workloads "$(IFS=, && echo "${workloads[*]}")" "$@" |
    jq -c --arg point "$label" '.results[] | .point = $point' >>"$work/$plot"
}

# panel PLOT WORKLOAD QUANTITY: a row for each point, with the quantity of each target for one round.
panel() {
  jq -rs --arg workload "$2" "
    map(select(.workload == \$workload)) as \$all
    | (\$all | map(select(.point == \$all[0].point).target)) as \$targets
    | ([\"point\"] + \$targets),
      (\$all[] | select(.target == \$targets[0]).point as \$point
       | [\$point] + [\$all[] | select(.point == \$point) | ($3) / .operations])
    | @tsv" "$work/$1"
}

# draw PLOT STYLE X-LABEL (Y-LABEL QUANTITY)...: a row of panels for each quantity.
draw() {
  local plot=$1 style=$2 x_label=$3 rows=$((($# - 3) / 2)) workload data key=on
  shift 3
  {
    echo "set terminal pngcairo size 1100,$((270 * rows)) font 'sans,9'"
    echo "set output '$folder/$plot.png'; set multiplot layout $rows,${#workloads[@]}"
    echo "set datafile separator tab; set style fill solid 0.7; set boxwidth 0.7; set grid y"
    echo "set yrange [0:*]; set offsets 0.5,0.5,graph 0.5,0; set xtics rotate by -35 nomirror"
    echo "set xlabel '$x_label'; set rmargin 7; set key top left Left reverse"
    [[ $style != boxes ]] || key=off
    while (($# > 0)); do
      echo "set ylabel '$1'"
      for workload in "${workloads[@]}"; do
        data=$(mktemp -p "$work")
        panel "$plot" "$workload" "$2" >"$data"
        echo "set title '$workload'; set key $key"
        echo "plot for [i=2:$(head -n 1 "$data" | wc -w)] '$data' using 0:i:xtic(1) with $style" \
          "title columnheader(i)"
        echo "unset ylabel"
        key=off
      done
      shift 2
    done
  } | gnuplot
}

mkdir -p "$folder"
time=('modelled µs a round' '.modelled_seconds * 1e6')
wear=('flash KiB a round' '(.flash_read_bytes + .flash_write_bytes) / 1024')

workloads=(mkdir varmail fileserver randwrite)
measure ablations 'all on' mssdfs
measure ablations 'no records' mssdfs --set records=off
measure ablations 'no transactions' mssdfs --set transactions=off
measure ablations 'no write log' mssdfs --set write_log=off
draw ablations boxes '' "${time[@]}" 'KiB sent a round' '.device_write_bytes / 1024' "${wear[@]}"

workloads=(mkdir varmail fileserver oltp)
for size in 64M 128M 256M 512M 1G; do
  measure log-size $size mssdfs,ext4,f2fs --set log=$size
done
draw log-size linespoints 'log, before scaling' "${time[@]}" "${wear[@]}"

for latency in 3/30 25/45 40/60 60/200 100/800; do
  measure flash-latency $latency mssdfs,ext4,f2fs \
    --set "flash_read=${latency%/*}us" --set "flash_write=${latency#*/}us"
done
draw flash-latency linespoints 'flash read/write µs' "${time[@]}"
