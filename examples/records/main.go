//go:build !dbgheap

// Records keeps two lists through one helper, and forgets to free one of them.
// The report names the line that built that list, and not only the helper.
package main

import "fmt"

//go:generate go tool dbgheapgen

func main() {
	var staff, guests *Record
	for _, name := range []string{"north", "south"} {
		staff = addNewRecord(staff, name)
	}
	for _, name := range []string{"east", "west", "upstairs"} {
		guests = addNewRecord(guests, name)
	}
	fmt.Println(staff, guests)
	freeRecords(staff)
}
