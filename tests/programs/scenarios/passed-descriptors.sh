#!/bin/bash
# A descriptor that is sent over a socket is the same open file in a process that never opened it.
# needs: python3
# under run needs: a mount
set -euo pipefail
cd "$M"

python3 -u - <<'END'
import fcntl, mmap, os, signal, socket

def is_locked():
    with open("file") as other:
        try:
            fcntl.flock(other, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
    return False

def take_turns(channel):
    channel.send(b".")
    assert channel.recv(1), "the other process has ended"

def receiver(channel):
    [fd] = socket.recv_fds(channel, 1, 1)[1]
    print("read from the sender's offset:", os.read(fd, 4))
    os.write(fd, b"RECV")
    view = mmap.mmap(fd, 0)
    view[100:106] = b"stored"
    take_turns(channel)
    print("the receiver's offset:", os.lseek(fd, 0, os.SEEK_CUR))
    print("its mapping:", view[:16], view[200:205])
    print("it appends:", bool(fcntl.fcntl(fd, fcntl.F_GETFL) & os.O_APPEND))
    print("locked after the sender's close:", is_locked())
    fcntl.flock(fd, fcntl.LOCK_UN)
    print("locked after the receiver's unlock:", is_locked())
    os.unlink("file")
    print("unlinked:", os.fstat(fd).st_nlink, os.pread(fd, 16, 0))
    channel.send(b".")

def sender(channel):
    fd = os.open("file", os.O_RDWR | os.O_CREAT)
    os.write(fd, b"0123456789abcdef".ljust(8192, b"."))
    os.lseek(fd, 2, os.SEEK_SET)
    fcntl.flock(fd, fcntl.LOCK_EX)
    socket.send_fds(channel, [b"."], [fd])
    assert channel.recv(1), "the other process has ended"
    print("the sender's offset:", os.lseek(fd, 0, os.SEEK_CUR))
    print("it reads the store:", os.pread(fd, 6, 100))
    os.write(fd, b"SEND")
    with mmap.mmap(fd, 0) as view:
        print("its mapping:", view[100:106])
        view[200:205] = b"reply"
    fcntl.fcntl(fd, fcntl.F_SETFL, os.O_APPEND)
    os.close(fd)
    take_turns(channel)

# The fork comes before the open, so that nothing is inherited.
ours, theirs = socket.socketpair()
child = os.fork()
signal.alarm(60)
if child == 0:
    ours.close()
    receiver(theirs)
else:
    theirs.close()
    sender(ours)
    assert os.wait()[1] == 0
END
