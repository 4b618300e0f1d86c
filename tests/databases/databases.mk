# Real databases, killed and timed on a volume. `make test` leaves them out.

.PHONY: packages-databases
packages-databases:
	@scripts/install-packages.sh --no-services databases

# DATABASES selects some, MSSDFS names another command, and ROUTE is run, mount or kernel.
# Debian's modules belong to Debian's Python, which need not be the first in PATH.
.PHONY: test-databases
test-databases: packages-databases $(if $(MSSDFS),,programs) ## kill and time seven databases under `mssdfs run`
	@/usr/bin/python3 -B tests/databases/run_databases.py $(or $(MSSDFS),$(BUILD)/bin/mssdfs) \
	  $(DATABASES) $(if $(ROUTE),--route $(ROUTE))
