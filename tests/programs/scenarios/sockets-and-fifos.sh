#!/bin/bash
# A static and a dynamic program meet at FIFOs and Unix sockets on the volume, in either role.
# needs: cc
# only if: test -f "$(cc -print-file-name=libc.a)"
# under run needs: a mount
set -euo pipefail

programs=$(mktemp -d)
trap 'rm -r "$programs"' EXIT
cc -c -x c -o "$programs/peer.o" - <<'END'
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

static int must(int result) {
  if (result < 0) perror("peer"), exit(1);
  return result;
}

/* usage: peer socket|fifo listen|send PATH. A listener prints a line once PATH is there. */
int main(int argc, char** argv) {
  struct sockaddr_un address = {AF_UNIX};
  struct sockaddr* name = (struct sockaddr*)&address;
  int is_socket = strcmp(argv[1], "socket") == 0;
  int fd = is_socket ? must(socket(AF_UNIX, SOCK_STREAM, 0)) : -1;
  char text[16] = "";
  alarm(20);
  strncpy(address.sun_path, argv[3], sizeof address.sun_path - 1);
  if (strcmp(argv[2], "send") == 0) {
    if (is_socket) must(connect(fd, name, sizeof address));
    return must(write(is_socket ? fd : must(open(argv[3], O_WRONLY)), "hello", 5)) != 5;
  }
  if (is_socket) must(bind(fd, name, sizeof address)), must(listen(fd, 1));
  if (!is_socket) must(mkfifo(argv[3], 0600)), fd = must(open(argv[3], O_RDONLY | O_NONBLOCK));
  must(write(1, "ready\n", 6));
  must(poll(&(struct pollfd){fd, POLLIN}, 1, -1));
  must(read(is_socket ? must(accept(fd, NULL, NULL)) : fd, text, sizeof text - 1));
  return puts(text) < 0;
}
END
cc -o "$programs/dynamic" "$programs/peer.o"
cc -static -o "$programs/static" "$programs/peer.o"
cd "$M"

for kind in socket fifo; do
  for pair in static-dynamic dynamic-static dynamic-dynamic; do
    "$programs/${pair%-*}" $kind listen "$kind-$pair" | {
      read -r
      # The node is found by its inode, whatever its name has become.
      mv "$kind-$pair" moved
      "$programs/${pair#*-}" $kind send moved
      echo "$kind, $pair: $(cat) at a $(stat -c %F moved)"
      rm moved
    }
  done
done
