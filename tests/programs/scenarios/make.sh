#!/bin/bash
# Builds and rebuilds a program and its libraries, and runs them from the volume.
# needs: make cc ar
set -euo pipefail
cd "$M"

echo 'int shared(void) { return 40; }' >shared.c
echo 'int archived(void) { return 2; }' >archived.c
cat >main.c <<'END'
#include <stdio.h>
int shared(void), archived(void);
int main(void) { return printf("%d\n", shared() + archived()) < 0; }
END
cat >Makefile <<'END'
.RECIPEPREFIX = >
program: main.o libarchived.a libshared.so
> $(CC) -o $@ main.o libarchived.a -L. -lshared -Wl,-rpath,$(CURDIR)
libarchived.a: archived.o
> $(AR) rcs $@ $^
libshared.so: shared.c
> $(CC) -shared -fPIC -o $@ $^
END
make -s -j4
./program
make -q
touch -d '1 hour ago' ./*
sed -i s/40/50/ shared.c
make
strip program
./program
printf '#!/bin/sh\nexec ./program\n' >script
chmod +x script
./script
