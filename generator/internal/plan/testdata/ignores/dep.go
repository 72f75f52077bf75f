package ignores

import "example.com/lib"

func viaDependency() {
	//dbgheap:ignore
	lib.New() // want ignore
}

func plain() { viaDependency() }
