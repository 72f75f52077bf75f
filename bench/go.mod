module github.com/dbgheap/dbgheap/bench

go 1.26.0

require (
	github.com/apache/arrow-go/v18 v18.9.0
	github.com/mattn/go-sqlite3 v1.14.47
	github.com/dbgheap/dbgheap v0.0.0
	golang.org/x/tools v0.53.0
)

require (
	golang.org/x/mod v0.43.0 // indirect
	golang.org/x/sync v0.25.0 // indirect
	golang.org/x/sys v0.50.0 // indirect
)

replace github.com/dbgheap/dbgheap => ../
