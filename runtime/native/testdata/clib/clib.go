// Package clib is the C code of package native's tests, which cannot use cgo themselves.
package clib

/*
#cgo CFLAGS: -O0
#include <errno.h>
#include <pthread.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

void *volatile global;
static __thread void *volatile local;

void *clib_alloc(size_t n) { return memset(malloc(n), 0, n); }
void clib_free(void *p) { free(p); global = global; }
static void lose(size_t n) { clib_alloc(n); }
static void keep_global(size_t n) { global = (char *)clib_alloc(n) + n / 2; }
static void keep_local(size_t n) { local = clib_alloc(n); }

void *cxx_new(size_t) __asm__("_Znwm");
static void *as_new(size_t n) { return cxx_new(n); }

static int corners(void) {
	void *a = NULL, *b = aligned_alloc(1 << 16, 100), *c = calloc(1 << 20, 1);
	int ok = posix_memalign(&a, 256, 10) == 0 && (uintptr_t)a % 256 == 0 && (uintptr_t)b % (1 << 16) == 0 && ((char *)c)[1 << 19] == 0;
	volatile size_t huge = SIZE_MAX / 2;
	ok &= malloc(huge) == NULL && errno == ENOMEM && calloc(huge, 4) == NULL && realloc(a, huge) == NULL && posix_memalign(&a, 24, 1) == EINVAL;
	char *grown = strdup("kept");
	int moves = 0;
	for (size_t n = 1 << 19; n < 1 << 23; n += 4096) {
		uintptr_t before = (uintptr_t)grown;
		grown = realloc(grown, n);
		grown[n - 1] = 1;
		moves += (uintptr_t)grown != before;
	}
	ok &= strcmp(grown, "kept") == 0 && moves < 20;
	errno = EBUSY;
	free(a), free(b), free(c), free(grown);
	return ok && errno == EBUSY;
}
*/
import "C"

import "unsafe"

// Alloc returns zeroed bytes from malloc.
func Alloc(n int) unsafe.Pointer { return C.clib_alloc(C.size_t(n)) }

// Free has C free a block.
func Free(p unsafe.Pointer) { C.clib_free(p) }

// New returns a block from C++'s operator new.
func New(n int) unsafe.Pointer { return C.as_new(C.size_t(n)) }

// Lose leaks a block.
func Lose(n int) { C.lose(C.size_t(n)) }

// Keep has C keep one block in a global variable and one in a thread's.
func Keep(n int) {
	C.keep_global(C.size_t(n))
	C.keep_local(C.size_t(n))
}

// Corners reports whether the rarer calls behave as the C library's do.
func Corners() bool { return C.corners() == 1 }
