"""The work of overlay.sh. usage: overlay_work.py populate|change|list DIRECTORY"""

import ctypes
import errno
import fcntl
import hashlib
import mmap
import os
import shutil
import socket
import stat
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

AT_FDCWD = -100
RENAME_NOREPLACE = 1
RENAME_EXCHANGE = 2
FILES = """appended truncated deleted replaced chmodded chowned touched linked mapped renamed
    swapped-a swapped-b attributed locked punched open-deleted alices granted""".split()
DIRECTORIES = "emptied remade moved merged/deep covered".split()


def populate() -> None:
    for name in FILES:
        Path(name).write_bytes(name.encode() * 3000)
    for name in DIRECTORIES:
        os.makedirs(name)
        Path(name, "inner").write_text(name)
    with open("sparse", "wb") as file:
        file.seek(5 << 20)
        file.write(b"end")
    os.symlink("appended", "symlink")
    os.mkfifo("fifo")
    os.setxattr("attributed", "user.old", b"kept")
    shutil.chown("alices", "alice", "alice")
    shutil.copy("/usr/bin/true", "program")


def rename(old: str, new: str, flags: int) -> None:
    libc = ctypes.CDLL(None, use_errno=True)
    if libc.renameat2(AT_FDCWD, old.encode(), AT_FDCWD, new.encode(), flags) != 0:
        raise OSError(ctypes.get_errno(), old)


def append(name: str) -> None:
    with open(name, "ab") as file:
        file.write(b"more")
        file.flush()
        os.fsync(file.fileno())


def store_through_mapping() -> None:
    with open("mapped", "r+b") as file, mmap.mmap(file.fileno(), 0) as view:
        view[5000:5005] = b"store"


def link_nameless_file() -> None:
    fd = os.open(".", os.O_TMPFILE | os.O_RDWR, 0o640)
    os.write(fd, b"had no name")
    here = os.open(".", os.O_PATH)
    os.link(f"/proc/self/fd/{fd}", "tmpfile", dst_dir_fd=here)
    os.close(fd)
    os.close(here)


def use_deleted_file() -> bytes:
    with open("open-deleted", "r+b", buffering=0) as file:
        os.unlink("open-deleted")
        file.write(b"still here")
        return os.pread(file.fileno(), 20, 0)


def lock_twice() -> None:
    with open("locked", "r+b") as first, open("locked", "r+b") as second:
        fcntl.flock(first, fcntl.LOCK_EX)
        fcntl.flock(second, fcntl.LOCK_EX | fcntl.LOCK_NB)


def bind_socket() -> None:
    with socket.socket(socket.AF_UNIX) as server, socket.socket(socket.AF_UNIX) as client:
        server.bind("socket")
        server.listen()
        client.connect("socket")


def shell(script: str, user: str = "") -> tuple[int, bytes]:
    become = ["setpriv", f"--reuid={user}", f"--regid={user}", "--clear-groups"] if user else []
    done = subprocess.run([*become, "sh", "-ec", script], stdout=subprocess.PIPE,
                          stderr=subprocess.STDOUT)
    return done.returncode, done.stdout


def change() -> None:
    calls: dict[str, Callable[[], object]] = {
        "append": lambda: append("appended"),
        "append to a sparse file": lambda: append("sparse"),
        "append below": lambda: append("merged/deep/inner"),
        "truncate": lambda: os.truncate("truncated", 10),
        "delete": lambda: os.unlink("deleted"),
        "create over a whiteout": lambda: shell("rm replaced; echo new >replaced"),
        "chmod": lambda: os.chmod("chmodded", 0o4711),
        "chown": lambda: os.chown("chowned", 12, 34),
        "chown a symlink": lambda: os.lchown("symlink", 12, 34),
        "chmod a FIFO": lambda: os.chmod("fifo", 0o600),
        "set times": lambda: shell("touch -d @12345.678 touched; stat -c %y touched"),
        "link": lambda: os.link("linked", "second-name"),
        "map": store_through_mapping,
        "rename": lambda: os.rename("renamed", "merged/renamed"),
        "rename without replacing": lambda: rename("linked", "mapped", RENAME_NOREPLACE),
        "exchange": lambda: rename("swapped-a", "swapped-b", RENAME_EXCHANGE),
        "set an attribute": lambda: os.setxattr("attributed", "user.new", b"x" * 2000),
        "remove a full directory": lambda: os.rmdir("emptied"),
        "remove a tree": lambda: shutil.rmtree("emptied"),
        "make an opaque directory": lambda: shell("rm -r remade; mkdir remade; ls -A remade"),
        "move a directory": lambda: os.rename("moved", "merged/moved"),
        "move over a directory": lambda: shell("rm covered/*; mkdir new; mv -T new covered"),
        "link a nameless file": link_nameless_file,
        "use a deleted file": use_deleted_file,
        "lock twice": lock_twice,
        "punch a hole": lambda: shell("fallocate -p -o 4096 -l 8192 punched"),
        "bind a socket": bind_socket,
        "make a device": lambda: os.mknod("null", stat.S_IFCHR | 0o600, os.makedev(1, 3)),
        "run a program": lambda: shell("touch program; ./program; cp program copy; ./copy"),
        "give a capability": lambda: os.setxattr(
            "copy", "security.capability", bytes([0, 0, 0, 2, 0, 32]) + bytes(14)),
        "write as the owner": lambda: shell("echo mine >>alices; chmod 600 alices", "alice"),
        "write by an ACL": lambda: (
            shell("setfacl -m u:alice:rw granted; setfacl -dm u:alice:rwx merged; touch merged/new"),
            shell("echo mine >>granted; echo mine >>merged/new", "alice")),
        "close a file by an ACL": lambda: (
            shell("echo a >shut; mkdir shut.d; : >shut.d/f; setfacl -m o::- shut shut.d"),
            shell("cat shut", "alice"), shell("cat shut.d/f", "alice")),
        "copy a mode as an ACL": lambda: (
            shell("echo 'echo ran' >tool; chmod 755 tool; sed -i s/ran/run/ tool; cp -p tool kept"),
            shell("./tool; ./kept", "alice")),
        "write as another user": lambda: shell("echo mine >>appended", "alice"),
        "create as another user": lambda: (
            shell("mkdir -m 2775 hers; chown alice:12 hers"),
            shell("mkdir hers/directory; echo a >hers/file; ln -s file hers/link", "alice")),
        "many names": lambda: shell("mkdir many; cd many; seq 300 | xargs touch; rm 1*; ls | wc -l"),
        "sync": lambda: shell("sync -f ."),
    }
    for name, call in calls.items():
        try:
            print(name, call())
        except OSError as error:
            print(name, errno.errorcode[error.errno or 0])


def attributes(path: str) -> list[tuple[str, bytes]]:
    # These name a file system or a file in it, and one that gives no file handles has none.
    own = (".overlay.origin", ".overlay.uuid", ".overlay.impure")
    names = [name for name in os.listxattr(path, follow_symlinks=False) if not name.endswith(own)]
    return [(name, os.getxattr(path, name, follow_symlinks=False)[:40]) for name in sorted(names)]


def list_tree() -> None:
    # find takes %y from d_type.
    print(*sorted(shell(r"find . -printf '%p:%y\n'")[1].decode().split()))
    for directory, directories, files in os.walk("."):
        directories.sort()
        for path in (os.path.join(directory, name) for name in sorted(directories + files)):
            status = os.lstat(path)
            fields: list[object] = [status.st_uid, status.st_gid, status.st_rdev, attributes(path)]
            if stat.S_ISREG(status.st_mode):
                digest = hashlib.sha1(Path(path).read_bytes()).hexdigest()
                fields += [status.st_nlink, status.st_size, digest]
            if stat.S_ISLNK(status.st_mode):
                fields.append(os.readlink(path))
            print(path, stat.filemode(status.st_mode), *fields)


if __name__ == "__main__":
    os.chdir(sys.argv[2])
    {"populate": populate, "change": change, "list": list_tree}[sys.argv[1]]()
