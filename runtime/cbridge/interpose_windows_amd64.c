// Takes the place of malloc and free, by changing two modules' tables of imports.
//
// In the program's own table, malloc and its kin become ours. Other modules keep the
// C runtime's malloc, but may be handed one of our blocks. Whichever way they come to
// the runtime's free, it ends in HeapFree, so in the runtime's table that becomes ours.

#include <errno.h>
#include <string.h>
#include <wchar.h>

#include "interpose_windows.h"

// Package native defines this. Twins from before there were native blocks do not import it.
extern const int dbgheap_native_linked __attribute__((weak));

// next_import returns a module's first slot for a function, after the given one if
// that is not NULL. One function may have several. It returns NULL at the end.
static void **next_import(char *module, const char *name, void **after) {
	DWORD table = header_of(module)->DataDirectory[IMAGE_DIRECTORY_ENTRY_IMPORT].VirtualAddress;
	for (IMAGE_IMPORT_DESCRIPTOR *dll = (void *)(module + table); table != 0 && dll->Name != 0; dll++) {
		void **slot = (void **)(module + dll->FirstThunk);
		for (uintptr_t *entry = (void *)(module + dll->OriginalFirstThunk); dll->OriginalFirstThunk != 0 && *entry != 0; entry++, slot++) {
			if (IMAGE_SNAP_BY_ORDINAL(*entry) || strcmp((char *)((IMAGE_IMPORT_BY_NAME *)(module + *entry))->Name, name) != 0)
				continue;
			if (after == NULL)
				return slot;
			if (slot == after)
				after = NULL;
		}
	}
	return NULL;
}

// imported returns the function that a module calls by a name, or NULL.
static void *imported(char *module, const char *name) {
	void **slot = next_import(module, name, NULL);
	return slot != NULL ? *slot : NULL;
}

// replace reports whether the module now calls only ours by that name.
static int replace(char *module, const char *name, void *ours) {
	for (void **slot = NULL; (slot = next_import(module, name, slot)) != NULL;) {
		MEMORY_BASIC_INFORMATION page;
		int has_code = VirtualQuery(slot, &page, sizeof page) != 0 && page.Protect >= PAGE_EXECUTE;
		DWORD before;
		if (!VirtualProtect(slot, sizeof *slot, has_code ? PAGE_EXECUTE_READWRITE : PAGE_READWRITE, &before))
			return 0;
		STORE(*slot, ours);
		VirtualProtect(slot, sizeof *slot, before, &before);
	}
	return 1;
}

// The C runtime's calls to the system's heap.

static char *c_runtime;
static BOOL(WINAPI *system_free)(HANDLE, DWORD, void *);
static void *(WINAPI *system_realloc)(HANDLE, DWORD, void *, SIZE_T);
static SIZE_T(WINAPI *system_size)(HANDLE, DWORD, const void *);

// The probe is a block of the real heap's, by which to see that those calls come here.
static void *probe;
static int probe_seen;

static int is_ours(const void *p) {
	if (UNLIKELY(p != NULL && p == LOAD(probe)))
		STORE(probe_seen, 1);
	return native_span(p) != NULL || go_span(p) != NULL;
}

// past_c_runtime turns a return address in the C runtime into that of its caller.
static uintptr_t past_c_runtime(uintptr_t pc) {
	enum { most = 6 };
	uintptr_t frames[most];
	size_t count = dbgheap_unwind(pc, frames, most);
	for (size_t i = 0; i < count; i++)
		if (!in_module(c_runtime, (void *)frames[i]))
			return frames[i];
	return pc;
}

static BOOL WINAPI heap_free(HANDLE heap, DWORD flags, void *p) {
	if (!is_ours(p))
		return system_free(heap, flags, p);
	dbgheap_route_free(p, family_malloc, past_c_runtime(CALLER));
	return TRUE;
}

static void *WINAPI heap_realloc(HANDLE heap, DWORD flags, void *p, SIZE_T size) {
	if (!is_ours(p))
		return system_realloc(heap, flags, p, size);
	if (flags & HEAP_REALLOC_IN_PLACE_ONLY) // for _expand, which may always grow nothing
		return size <= dbgheap_route_usable(p) ? p : NULL;
	return dbgheap_route_realloc(p, size, past_c_runtime(CALLER));
}

static SIZE_T WINAPI heap_size(HANDLE heap, DWORD flags, const void *p) {
	return is_ours(p) ? dbgheap_route_usable((void *)p) : system_size(heap, flags, p);
}

static int saw_probe(void) { return __atomic_exchange_n(&probe_seen, 0, __ATOMIC_SEQ_CST); }

// watch_c_runtime reports whether the real free, realloc and _msize can now be given our blocks.
static int watch_c_runtime(void) {
	HMODULE module;
	DWORD for_good = GET_MODULE_HANDLE_EX_FLAG_FROM_ADDRESS | GET_MODULE_HANDLE_EX_FLAG_PIN;
	if (!GetModuleHandleExA(for_good, own_module, &module) || !GetModuleHandleExA(for_good, (void *)dbgheap_real.free, &module))
		return 0;
	c_runtime = (char *)module;
	system_free = imported(c_runtime, "HeapFree");
	system_realloc = imported(c_runtime, "HeapReAlloc");
	system_size = imported(c_runtime, "HeapSize");
	if (!replace(c_runtime, "HeapFree", heap_free) || !replace(c_runtime, "HeapReAlloc", heap_realloc) || !replace(c_runtime, "HeapSize", heap_size))
		return 0;

	STORE(probe, dbgheap_real.malloc(16));
	if (probe == NULL)
		return 0;
	dbgheap_real.usable(probe);
	int seen = saw_probe();
	STORE(probe, dbgheap_real.realloc(probe, 4096));
	seen += saw_probe();
	dbgheap_real.free(probe);
	seen += saw_probe();
	STORE(probe, NULL);
	return seen == 3;
}

// The program's calls to the C runtime.

static void *our_malloc(size_t size) { return dbgheap_route_alloc(size, min_align, family_malloc, 0, CALLER); }
static void *our_realloc(void *p, size_t size) { return dbgheap_route_realloc(p, size, CALLER); }
static void our_free(void *p) { dbgheap_route_free(p, family_malloc, CALLER); }

static void *our_calloc(size_t count, size_t size) {
	size_t total;
	if (!__builtin_mul_overflow(count, size, &total))
		return dbgheap_route_alloc(total, min_align, family_malloc, 1, CALLER);
	errno = ENOMEM;
	return NULL;
}

static void *duplicate(const void *from, size_t size, uintptr_t pc) {
	void *p = dbgheap_route_alloc(size, min_align, family_malloc, 0, pc);
	return p != NULL ? memcpy(p, from, size) : NULL;
}

static char *our_strdup(const char *s) { return s != NULL ? duplicate(s, strlen(s) + 1, CALLER) : NULL; }
static wchar_t *our_wcsdup(const wchar_t *s) { return s != NULL ? duplicate(s, (wcslen(s) + 1) * sizeof *s, CALLER) : NULL; }

// Nothing is replaced before Go starts, so the mode is decided by then.
void dbgheap_decide(void) { dbgheap_mode = mode_off; }

int dbgheap_attach(int mode, int interpose) {
	dbgheap_mode = mode_off;
	// A program with a malloc of its own imports none.
	struct real_heap real = {
		.malloc = imported(own_module, "malloc"),
		.calloc = imported(own_module, "calloc"),
		.realloc = imported(own_module, "realloc"),
		.free = imported(own_module, "free"),
		.usable = imported(own_module, "_msize"),
	};
	dbgheap_own_malloc = real.malloc == NULL;
	if (!interpose || real.malloc == NULL || real.calloc == NULL || real.realloc == NULL || real.free == NULL || real.usable == NULL)
		return 0;
	dbgheap_real = real;
	if (!watch_c_runtime())
		return 0;
	dbgheap_start_threads();
	// Each of these is safe without the others.
	replace(own_module, "free", our_free);
	replace(own_module, "realloc", our_realloc);
	replace(own_module, "calloc", our_calloc);
	replace(own_module, "_strdup", our_strdup);
	replace(own_module, "_wcsdup", our_wcsdup);
	if (replace(own_module, "malloc", our_malloc) && &dbgheap_native_linked != NULL)
		dbgheap_mode = mode;
	return sees_frees | (dbgheap_mode != mode_off ? sees_mallocs : 0) | has_real_heap;
}

// DLLs rightly hand the real heap's blocks to our free. So a pointer is refused only if it cannot be one.
int dbgheap_never_issued(const void *p) {
	ULONG_PTR low, high;
	GetCurrentThreadStackLimits(&low, &high);
	int on_stack = low <= (uintptr_t)p && (uintptr_t)p < high;
	return (uintptr_t)p % sizeof(void *) != 0 || on_stack || in_module(own_module, p);
}
