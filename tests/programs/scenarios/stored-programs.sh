#!/bin/bash
# Programs and libraries on the volume are files like any other to the kernel and the dynamic linker.
# needs: cc ldd
# under run needs: a mount
set -euo pipefail
cd "$M"

mkdir lib plugins
echo 'int linked(void) { return 40; }' | cc -shared -fPIC -x c -o lib/liblinked.so -
echo 'int loaded(void) { return 2; }' | cc -shared -fPIC -x c -o plugins/libloaded.so -
cat >main.c <<'END'
#include <dlfcn.h>
#include <stdio.h>
#include <unistd.h>
int linked(void);
int main(void) {
  char self[4096] = "";
  void* plugin = dlopen("libloaded.so", RTLD_NOW);
  if (!plugin) return puts(dlerror()), 1;
  if (readlink("/proc/self/exe", self, sizeof self - 1) < 0) return perror("readlink"), 1;
  return printf("%d from %s\n", linked() + ((int (*)(void))dlsym(plugin, "loaded"))(), self) < 0;
}
END
cc -o program main.c -Llib -llinked -Wl,-rpath,"\$ORIGIN/lib"
export LD_LIBRARY_PATH=$M/plugins

./program
ldd "$M/program" | grep -o 'liblinked.so => [^ ]*'
linker=$(ldd ./program | grep -o '/[^ ]*/ld-linux[^ ]*')
"$linker" "$M/program"

echo "a program that is replaced:"
cp /bin/false replaced
./replaced || echo "status $?"
cp /bin/true replaced
./replaced
chmod -x replaced
./replaced 2>/dev/null || echo "status $?"
