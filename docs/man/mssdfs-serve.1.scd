mssdfs-serve(1)

# NAME

mssdfs-serve - hold a volume for users who do not trust each other

# SYNOPSIS

*mssdfs serve* [_OPTIONS_] _VOL_ *--socket* _PATH_

# DESCRIPTION

Protected mode. The service alone holds the volume, and checks each command
against its sender's credentials. Clients give the socket as their _VOL_. It
stays in the foreground until SIGTERM, SIGINT or SIGHUP.

It removes the group's and others' permissions from both zones' files, and does
not restore them.

# OPTIONS

*--socket* _PATH_
	Where to listen. It appears when the service is ready.

*--socket-group* _GROUP_
	Let only this group, and the service's user, connect. Without it, anyone
	who can reach the socket's directory may.

*--device* file|sim
	With sim, the traffic also goes through the firmware model.

*--no-capacitor*
	On sim, write the journals to the flash too.

*--device-cpus* _N_
	How many threads serve commands; by default one for each core that the
	service may use, up to 64.

*--device-ram* _SIZE_
	Memory for the structures of files; by default 256M.

*--host-cache* _SIZE_
	Memory for those of closed files; by default 1G. With 0, none is moved
	there: reverse caching is off.

*--options* _LIST_
	Mount options, as in *ulibfs*(3).

# EXAMPLES

```
mssdfs serve vol --socket /tmp/vol.socket &
mssdfs run /tmp/vol.socket -- ls -la /mssd
```

# SEE ALSO

*mssdfs*(1), *mssdfs-run*(1), *mssdfs-info*(1), and _serve.md_ in the manual.
