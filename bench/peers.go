//go:build peers

package main

import _ "github.com/mattn/go-sqlite3" // keeps it in go.mod, for suite
