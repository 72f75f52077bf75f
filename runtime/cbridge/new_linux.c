//go:build !android && !asan && !msan

// C++'s operators new and delete, so that a block names the function that asked for it,
// and a free of the wrong kind shows. A program may replace any of them. Ours then
// behave as the standard's defaults do: they call each other, and malloc and free.

#include <stdlib.h>

#include "interpose_linux.h"

#define AS(symbol) __asm__(symbol) __attribute__((weak, visibility("default")))
#define ALIGN "St11align_val_t"
#define NOTHROW "RKSt9nothrow_t"

void *cxx_new(size_t) AS("_Znw" SIZE_CODE) __attribute__((alias("dbgheap_public_new")));
void *cxx_new_array(size_t) AS("_Zna" SIZE_CODE) __attribute__((alias("dbgheap_public_new_array")));
void *cxx_new_aligned(size_t, size_t) AS("_Znw" SIZE_CODE ALIGN) __attribute__((alias("dbgheap_public_new_aligned")));
void *cxx_new_array_aligned(size_t, size_t) AS("_Zna" SIZE_CODE ALIGN) __attribute__((alias("dbgheap_public_new_array_aligned")));
void cxx_delete(void *) AS("_ZdlPv") __attribute__((alias("dbgheap_public_delete")));
void cxx_delete_array(void *) AS("_ZdaPv") __attribute__((alias("dbgheap_public_delete_array")));
void cxx_delete_aligned(void *, size_t) AS("_ZdlPv" ALIGN) __attribute__((alias("dbgheap_public_delete_aligned")));
void cxx_delete_array_aligned(void *, size_t) AS("_ZdaPv" ALIGN) __attribute__((alias("dbgheap_public_delete_array_aligned")));

// The library's own forms with a size or with nothrow call the ones above.

typedef void (*new_handler)(void);
new_handler get_new_handler(void) __asm__("_ZSt15get_new_handlerv") __attribute__((weak));
void throw_bad_alloc(void) __asm__("_ZSt17__throw_bad_allocv") __attribute__((weak, noreturn));

// own_operators is 0 until it is known, then 1 or -1.
static int own_operators;

static inline int owns(void) {
	if (UNLIKELY(own_operators == 0))
		own_operators = dbgheap_owns_new() ? 1 : -1;
	return own_operators > 0;
}

static void *try_new(size_t size, size_t align, int family, uintptr_t pc) {
	if (LIKELY(owns()))
		return dbgheap_route_alloc(size, align < min_align ? min_align : align, family, 0, pc);
	return align <= min_align ? malloc(size > 0 ? size : 1) : aligned_alloc(align, round_up(size > 0 ? size : 1, align));
}

static inline void *must_new(size_t size, size_t align, int family, uintptr_t pc) {
	void *p;
	while (UNLIKELY((p = try_new(size, align, family, pc)) == NULL)) {
		new_handler handler = get_new_handler != NULL ? get_new_handler() : NULL;
		if (handler != NULL)
			handler();
		else if (throw_bad_alloc != NULL)
			throw_bad_alloc();
		else
			abort();
	}
	return p;
}

static inline void delete(void *p, int family, uintptr_t pc) {
	if (LIKELY(owns()))
		dbgheap_route_free(p, family, pc);
	else
		free(p);
}

void *dbgheap_public_new(size_t size) { return must_new(size, 0, family_new, CALLER); }
void *dbgheap_public_new_aligned(size_t size, size_t align) { return must_new(size, align, family_new, CALLER); }

void *dbgheap_public_new_array(size_t size) { return owns() ? must_new(size, 0, family_new_array, CALLER) : cxx_new(size); }

void *dbgheap_public_new_array_aligned(size_t size, size_t align) {
	return owns() ? must_new(size, align, family_new_array, CALLER) : cxx_new_aligned(size, align);
}

void dbgheap_public_delete(void *p) { delete(p, family_new, CALLER); }

void dbgheap_public_delete_aligned(void *p, size_t align) {
	(void)align;
	delete(p, family_new, CALLER);
}

void dbgheap_public_delete_array(void *p) {
	if (owns())
		delete(p, family_new_array, CALLER);
	else
		cxx_delete(p);
}

void dbgheap_public_delete_array_aligned(void *p, size_t align) {
	if (owns())
		delete(p, family_new_array, CALLER);
	else
		cxx_delete_aligned(p, align);
}
