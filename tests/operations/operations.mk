# The part of tests/operations that needs a running systemd.

.PHONY: test-boot
test-boot: all packages-test packages-databases ## run the systemd units under a real systemd, in the guest
	for kernel in $(KERNELS); do \
	  $(BUILD)/bin/mssdfs vm --kernel $$kernel --clean-log -- tests/operations/booted.sh $(BUILD) || exit; \
	done
