mssdfs-devices(1)

# NAME

mssdfs-devices - list the CXL, NVDIMM and NVMe devices

# SYNOPSIS

*mssdfs devices* [_OPTIONS_]

# DESCRIPTION

Lists the namespaces that could hold a memory zone or a block zone. Each has
its size, its name in _/dev/disk/by-id_, what it holds, what is using it, and
what would keep it from being used. It changes nothing. Only a user who may
read a device sees what it holds.

It also lists the CXL memory devices with their regions, and the device-DAX
nodes that are only RAM. Each kind of memory has its persistence domain.

# OPTIONS

*--json*
	Print one JSON document.

# EXAMPLES

```
mssdfs devices
```

# SEE ALSO

*mssdfs*(1), *mssdfs-attach*(1), *ndctl*(1), *cxl*(1), and _devices.md_ in the
manual.
