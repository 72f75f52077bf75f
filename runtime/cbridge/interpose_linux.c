//go:build !android && !asan && !msan

// Finds out whether the process uses our malloc, and where the real one is.

#define _GNU_SOURCE
#include <dlfcn.h>
#include <link.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/auxv.h>
#include <unistd.h>

#include "interpose_linux.h"

// Package native defines this. Twins from before there were native blocks do not import it.
INTERNAL extern const int dbgheap_native_linked __attribute__((weak));
INTERNAL extern const ElfW(Ehdr) __ehdr_start __attribute__((weak));

// A static link has these only if the program has drawn in the C library's allocator by another name.
extern void *__libc_memalign(size_t, size_t) __attribute__((weak));
extern size_t __malloc_usable_size(void *) __attribute__((weak));

static int interposed; // the whole process calls our functions

static int in_executable(void) {
	return &__ehdr_start != NULL && (uintptr_t)&__ehdr_start + __ehdr_start.e_phoff == getauxval(AT_PHDR);
}

// same hides from the compiler that it is comparing functions, which it takes to differ.
static int same(void *volatile a, void *volatile b) { return a == b; }

// linked_ours reports whether the linker chose our functions, and not some of the program's own.
static int linked_ours(void) {
	return same(malloc, dbgheap_public_malloc) && same(free, dbgheap_public_free) && same(realloc, dbgheap_public_realloc);
}

// The real functions, when ours are not the process's.
//
// A Go library's own calls reach ours even where its malloc is the host's, so they go
// on to the host's function. That may be a wrapper that comes back to ours.

static struct real_heap first, next;
static THREAD_LOCAL volatile int depth;

#define HIDDEN(name) (depth++ == 0 && first.name != NULL ? first.name : next.name)

static void *leave(void *result) {
	depth--;
	return result;
}

static void *other_malloc(size_t size) { return leave(HIDDEN(malloc)(size)); }
static void *other_realloc(void *p, size_t size) { return leave(HIDDEN(realloc)(p, size)); }

static void other_free(void *p) {
	HIDDEN(free)(p);
	depth--;
}

static void *other_calloc(size_t count, size_t size) {
	if (first.calloc != NULL || (first.malloc == NULL && next.calloc != NULL))
		return leave(HIDDEN(calloc)(count, size));
	void *p = other_malloc(count * size); // the count is 1
	return p != NULL ? memset(p, 0, count * size) : NULL;
}

static void *no_memalign(size_t align, size_t size) {
	(void)align, (void)size;
	return NULL;
}

static void look_up(void *handle, struct real_heap *h) {
	*h = (struct real_heap){
		dlsym(handle, "malloc"),   dlsym(handle, "calloc"), dlsym(handle, "realloc"),
		dlsym(handle, "memalign"), dlsym(handle, "free"),   dlsym(handle, "malloc_usable_size"),
	};
	if (h->malloc == NULL)
		dlerror(); // a static link; the program must not find our error
}

// unless_ours returns f, or NULL if it is in the same file as this code.
static void *unless_ours(void *f) {
	Dl_info theirs, ours;
	return f != NULL && dladdr(f, &theirs) && dladdr(&first, &ours) && theirs.dli_fbase != ours.dli_fbase ? f : NULL;
}

// find_first finds the functions that the process calls in place of ours.
static void find_first(void) {
	if (in_executable()) {
		first.malloc = same(malloc, dbgheap_public_malloc) ? NULL : malloc;
		first.realloc = same(realloc, dbgheap_public_realloc) ? NULL : realloc;
		first.free = same(free, dbgheap_public_free) ? NULL : free;
		return;
	}
	// RTLD_DEFAULT cannot tell: a Go library is linked to look in itself first.
	// Naming dlopen would make a static link warn.
	void *(*open)(const char *, int) = dlsym(RTLD_DEFAULT, "dlopen");
	struct real_heap h = {0};
	if (open != NULL)
		look_up(open(NULL, RTLD_LAZY), &h);
	first = (struct real_heap){
		unless_ours(h.malloc),   unless_ours(h.calloc), unless_ours(h.realloc),
		unless_ours(h.memalign), unless_ours(h.free),   unless_ours(h.usable),
	};
}

// find_real may be called from inside malloc. dlsym may allocate in turn, which our own heap then serves.
static void find_real(int know_first) {
	dbgheap_avoid_real++;
	look_up(RTLD_NEXT, &next);
	if (know_first)
		find_first();
	dbgheap_avoid_real--;
	interposed = know_first && first.malloc == NULL && first.free == NULL && first.realloc == NULL && linked_ours();
	struct real_heap h = next;
	if (know_first && !interposed)
		h = (struct real_heap){other_malloc, other_calloc, other_realloc, first.memalign, other_free, first.usable};
	if (h.memalign == NULL)
		h.memalign = next.memalign != NULL ? next.memalign : __libc_memalign != NULL ? __libc_memalign : no_memalign;
	if (h.usable == NULL)
		h.usable = next.usable != NULL ? next.usable : __malloc_usable_size;
	dbgheap_real = h;
	dbgheap_own_malloc = first.malloc != NULL && first.usable == NULL && __malloc_usable_size == NULL;
}

// wants_every_block reads DBGHEAP for the blocks that are allocated before Go starts and does so properly.
static int wants_every_block(void) {
	const char *settings = getenv("DBGHEAP");
	int declined = settings != NULL && (strstr(settings, "native=0") || strstr(settings, "interpose=0") || strstr(settings, "sample="));
	return &dbgheap_native_linked != NULL && !declined;
}

static int real_found;

void dbgheap_decide(void) {
	if (dbgheap_avoid_real)
		return;
	if (!in_executable()) { // it is too early to ask the loader whose malloc the process has
		if (dbgheap_real.malloc == NULL)
			find_real(0);
	} else if (linked_ours() && wants_every_block()) {
		dbgheap_mode = mode_check;
	} else {
		find_real(1);
		real_found = 1;
		dbgheap_mode = mode_off;
	}
}

static void before_fork(void) {
	dbgheap_lock_threads();
	dbgheap_lock_all();
}

static void in_parent(void) {
	dbgheap_unlock_all();
	dbgheap_unlock_threads(0);
}

static void in_child(void) {
	dbgheap_unlock_all();
	dbgheap_unlock_threads(1);
}

// What mallinfo2 returns. Its first field is the bytes of the heap, and its fifth those in mappings.
struct real_use {
	size_t fields[10];
};

static struct real_use (*real_use)(void);

// A dlsym in the middle of the program's own dlerror would clear its message. The
// priority puts this ahead of the Go runtime's start in a library.
__attribute__((constructor(101))) static void start(void) {
	if (!real_found)
		find_real(1);
	if (dbgheap_mode == mode_undecided)
		dbgheap_mode = interposed && wants_every_block() ? mode_check : mode_off;
#ifdef __GLIBC__
	if (next.malloc != NULL && next.malloc == dlsym(RTLD_NEXT, "__libc_malloc") && (real_use = dlsym(RTLD_NEXT, "mallinfo2")) == NULL)
		dlerror();
#endif
	pthread_atfork(before_fork, in_parent, in_child);
	dbgheap_start_threads();
}

int dbgheap_attach(int mode, int interpose) {
	int every_block = interposed && interpose && &dbgheap_native_linked != NULL;
	dbgheap_mode = every_block ? mode : mode_off;
	if (!interposed || !interpose)
		return 0;
	return sees_frees | (dbgheap_mode != mode_off ? sees_mallocs : 0) | (dbgheap_real.malloc != NULL ? has_real_heap : 0);
}

static int in_segment(struct dl_phdr_info *file, size_t size, void *p) {
	(void)size;
	for (int i = 0; i < file->dlpi_phnum; i++) {
		const ElfW(Phdr) *segment = &file->dlpi_phdr[i];
		if (segment->p_type == PT_LOAD && (uintptr_t)p - (file->dlpi_addr + segment->p_vaddr) < segment->p_memsz)
			return 1;
	}
	return 0;
}

// Code that goes round our malloc, as a library opened with RTLD_DEEPBIND does, may
// rightly hand its blocks to our free. So a pointer is refused only if that cannot be.
int dbgheap_never_issued(const void *p) {
	static int real_in_use;
	if (real_use != NULL && !LOAD(real_in_use)) {
		struct real_use use = real_use();
		if (use.fields[0] == 0 && use.fields[4] == 0)
			return 1;
		STORE(real_in_use, 1);
	}
	uintptr_t above_frame = (uintptr_t)p - (uintptr_t)__builtin_frame_address(0);
	int on_stack = above_frame < 1024;
	return (uintptr_t)p % sizeof(void *) != 0 || on_stack || (!dbgheap_forked && dl_iterate_phdr(in_segment, (void *)p));
}

#define OPERATOR(name, symbol) extern void name(void) __asm__(symbol)
OPERATOR(cxx_new, "_Znw" SIZE_CODE);
OPERATOR(cxx_new_array, "_Zna" SIZE_CODE);
OPERATOR(cxx_new_aligned, "_Znw" SIZE_CODE "St11align_val_t");
OPERATOR(cxx_new_array_aligned, "_Zna" SIZE_CODE "St11align_val_t");
OPERATOR(cxx_delete, "_ZdlPv");
OPERATOR(cxx_delete_array, "_ZdaPv");
OPERATOR(cxx_delete_aligned, "_ZdlPvSt11align_val_t");
OPERATOR(cxx_delete_array_aligned, "_ZdaPvSt11align_val_t");

int dbgheap_owns_new(void) {
	// In a library, which operators the process has is the host's affair.
	return in_executable() && linked_ours() && same(cxx_new, dbgheap_public_new) && same(cxx_new_array, dbgheap_public_new_array) &&
	       same(cxx_new_aligned, dbgheap_public_new_aligned) && same(cxx_new_array_aligned, dbgheap_public_new_array_aligned) &&
	       same(cxx_delete, dbgheap_public_delete) && same(cxx_delete_array, dbgheap_public_delete_array) &&
	       same(cxx_delete_aligned, dbgheap_public_delete_aligned) && same(cxx_delete_array_aligned, dbgheap_public_delete_array_aligned);
}
