# YCSB beside the peers, on the host and in the guest. docs/ycsb.md explains the tables.
# YCSB=... adds arguments, such as YCSB='-p recordcount=1000000 --workloads a,c'.

mssdfs := $(abspath $(BUILD))/bin/mssdfs
both_splits := mssdfs,mssdfs:split=64K
# Unlike /tmp, /var/tmp is nearly always on a disk.
DISK ?= $(or $(TMPDIR),/var/tmp)

# $(call build_targets,TARGET...)
define build_targets
@test -e $(BUILD)/build.ninja || $(call configure,$(BUILD),-DMSSDFS_TESTS=OFF)
@cmake --build $(BUILD) -j $(JOBS) --target $(1)
endef

# The disk sets the length: 100,000 synced writes of some 200 microseconds each, and the fixed
# split's reads from the block zone.
.PHONY: run
run: packages-build ## run YCSB on the host for about a minute, and print one table
	$(call build_targets,mssdfs)
	$(mssdfs) ycsb --sync -p recordcount=80000 -p operationcount=20000 \
	  --on '$(both_splits),mssdfs:zone=20%,memenv,$(DISK)' $(YCSB)

.PHONY: vm-run
vm-run: packages-build ## the same in the guest, beside ext4-DAX
	@$(MAKE) guest KERNELS=$(firstword $(KERNELS))
	$(call build_targets,mssdfs)
	$(mssdfs) vm -- mssdfs ycsb --sync -p recordcount=30000 -p operationcount=10000 \
	  --on '$(both_splits),ext4-dax' $(YCSB)

# The peers' traces are kept, so the guest boots only when the workloads have changed.
traces := $(BUILD)/traces

$(traces)/fresh: $(wildcard tools/traffic/*)
	@rm -rf $(@D) && mkdir -p $(@D) && touch $@

.PHONY: traffic
traffic: packages-build $(traces)/fresh ## count what the modelled device is sent, beside ext4 and F2FS in the guest
	@$(MAKE) guest KERNELS=$(firstword $(KERNELS))
	$(call build_targets,mssdfs)
	$(mssdfs) bench traffic --traces $(traces)

.PHONY: plots
plots: traffic ## the same, and draw docs/plots again
	@scripts/install-packages.sh plot
	scripts/plot-firmware.sh $(mssdfs) $(traces) docs/plots

# FIGURES=... names some of them. The plots of firmware.md come first, since they make its traces.
.PHONY: figures
figures: all $(if $(FIGURES),,plots) ## measure every figure of the docs, and write its table and plot again
	@scripts/install-packages.sh plot test
	python3 -B scripts/figures $(BUILD) $(FIGURES)

# The other build is kept, under its commit's id.
COMMIT ?= HEAD
ROUNDS ?= 2
.PHONY: bench-check
bench-check: programs ## set the headline ratios beside those of COMMIT, by default HEAD
	@id=$$(git rev-parse --quiet --verify '$(COMMIT)^{commit}') || \
	  { echo "bench-check: COMMIT=$(COMMIT) names no commit" >&2; exit 2; }; \
	other=$(BUILD)/bench-check/$$id; \
	mkdir -p $$other && git archive $$id | tar -x -C $$other && \
	$(MAKE) -C $$other programs BUILD=build && \
	python3 -B scripts/figures/check.py --rounds $(ROUNDS) '$(COMMIT)' $$other/build $(BUILD)
