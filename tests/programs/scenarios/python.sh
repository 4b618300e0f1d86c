#!/bin/bash
# Python's file, directory, mapping, locking and import machinery.
# needs: python3
set -euo pipefail
cd "$M"

mkdir package
echo 'ANSWER = 42' >package/__init__.py
cat >main.py <<'END'
import fcntl, glob, mmap, os, pathlib, shutil, socket, subprocess, tempfile, warnings, zipfile
import package

# From 3.12, Python counts the process's threads at a fork, and finds the library's among them.
warnings.filterwarnings("ignore", ".* is multi-threaded")

print(package.ANSWER, len(glob.glob("package/__pycache__/*.pyc")))
data = bytes(range(256)) * 4096
pathlib.Path("data").write_bytes(data)
shutil.copy2("data", "package/copy")
shutil.copytree("package", "tree", ignore=shutil.ignore_patterns("__pycache__"))
print(sorted((e.name, e.is_file(), e.stat().st_size) for e in os.scandir("tree")))
with zipfile.ZipFile(shutil.make_archive("archive", "zip", "tree")) as archive:
    print(archive.read("copy") == data)
shutil.rmtree("tree")

with open("data", "r+b", buffering=0) as file, mmap.mmap(file.fileno(), 0) as shared:
    shared[5000:5005] = b"store"
    print(os.pread(file.fileno(), 5, 5000))
    os.pwrite(file.fileno(), b"write", 9000)
    print(shared[9000:9005])
    with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY) as private:
        private[:4] = b"mine"
        print(shared[:4], private[5000:5005])
    fcntl.lockf(file, fcntl.LOCK_EX, 10)
    if os.fork() == 0:
        try:
            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, 5)
        except BlockingIOError:
            shared[:6] = b"locked"
        os._exit(0)
    os.wait()
    shared.flush()
    print(file.read(6))

with tempfile.TemporaryFile(dir=".") as nameless, open("data", "rb") as source:
    print(os.copy_file_range(source.fileno(), nameless.fileno(), 70000))
    print(os.sendfile(nameless.fileno(), source.fileno(), 0, 1000))
    nameless.seek(0)
    print(subprocess.check_output("cksum", stdin=nameless), os.fstat(nameless.fileno()).st_nlink)

with socket.socket(socket.AF_UNIX) as server, socket.socket(socket.AF_UNIX) as client:
    server.bind("socket")
    server.listen()
    client.connect("socket")
    client.send(b"hello")
    print(server.accept()[0].recv(5), pathlib.Path("socket").is_socket())
print(sorted(os.listdir()))
END
env -u PYTHONDONTWRITEBYTECODE python3 main.py
