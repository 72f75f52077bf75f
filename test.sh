#!/bin/sh
# Runs all the tests, in both builds. Arguments go to go test; -short takes the quick ones.
set -e
cd "$(dirname "$0")"

step() { printf '\n== %s\n' "$1"; }

step 'unit tests'
go test "$@" $(go list ./... | grep -v '/cmd/dbgheapgen$')

step 'unit tests, with -tags dbgheap'
go test -tags dbgheap "$@" ./runtime/... ./examples/...

# With no package named, go test shows output as it comes.
step 'end-to-end scripts'
go test -C cmd/dbgheapgen -timeout 60m "$@" -progress
