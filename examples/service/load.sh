#!/bin/sh
# Usage: load.sh PORT COUNT [PAUSE]
# Posts COUNT documents of 50 kB to the service on 127.0.0.1, PAUSE seconds apart.
set -e
document="<book>$(yes '<p>the quick brown fox jumps over the lazy dog</p>' | head -n 1000)</book>"
for _ in $(seq "$2"); do
	curl -fsS --noproxy '*' --retry 10 --retry-connrefused -o /dev/null -d "$document" "http://127.0.0.1:$1/words"
	sleep "${3:-0}"
done
