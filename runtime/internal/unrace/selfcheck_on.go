//go:build race && dbgheap_selfcheck

package unrace

const selfCheck = true
