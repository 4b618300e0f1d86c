#!/bin/bash
# Go makes its own system calls. Its tools build a program on the volume, which runs from there.
# needs: go
# under run needs: a mount
set -euo pipefail
# Both runs start in one directory, so the second finds the standard library compiled.
export GOCACHE=$PWD/go-cache GOPATH=$PWD/go-path GOTMPDIR=$M GOENV=off GOFLAGS='' CGO_ENABLED=0
export GOPROXY=off GOTOOLCHAIN=local XDG_CONFIG_HOME=/dev/null
cd "$M"

cat >main.go <<'END'
package main

import "os"

func must(err error) {
	if err != nil {
		panic(err)
	}
}

func main() {
	text, err := os.ReadFile("input")
	must(err)
	must(os.MkdirAll(os.Args[1]+"/a/b", 0755))
	must(os.WriteFile("a/b/new", append(text, "and Go\n"...), 0644))
	must(os.Rename("a/b/new", "a/output"))
	_, err = os.Stdout.WriteString("from Go\n")
	must(err)
}
END
go build -o program main.go
echo "the shell" >input
{ echo before; ./program "$M"; echo after; } >log
cat log a/output
find . | sort
