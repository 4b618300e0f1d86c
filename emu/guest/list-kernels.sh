#!/bin/bash
# Prints the series of Linux that the guest can boot here, which are those in this Debian's archive.
# The first is the default.
set -euo pipefail

if grep -qsx VERSION_CODENAME=bookworm /etc/os-release; then echo 6.1 6.12; else echo 6.12; fi
