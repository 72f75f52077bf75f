// Included ahead of all the C that cgo compiles, this sends its free and realloc to
// lend.c. It is for systems on which malloc's place cannot be taken.
//
// It renames the two symbols, and defines no macro and includes no header. So a field
// that is named free keeps its name, and a file can still choose its feature macros.

#if !defined(DBGHEAP_REDIRECTED) && !defined(__ASSEMBLER__)
#define DBGHEAP_REDIRECTED 1

#ifndef DBGHEAP_BRIDGE
#pragma GCC system_header

#define DBGHEAP_QUOTE(prefix) #prefix
#define DBGHEAP_PREFIXED(prefix, name) __asm__(DBGHEAP_QUOTE(prefix) name)
#define DBGHEAP_SYMBOL(name) DBGHEAP_PREFIXED(__USER_LABEL_PREFIX__, name)

#ifdef __cplusplus
extern "C" {
#endif

void free(void *) DBGHEAP_SYMBOL("dbgheap_redirected_free");
void *realloc(void *, __SIZE_TYPE__) DBGHEAP_SYMBOL("dbgheap_redirected_realloc");

// These stand in for lend.c in a program that does not link it.

void dbgheap_plain_free(void *) DBGHEAP_SYMBOL("free");
void *dbgheap_plain_realloc(void *, __SIZE_TYPE__) DBGHEAP_SYMBOL("realloc");
__attribute__((weak)) void dbgheap_redirected_free(void *p) { dbgheap_plain_free(p); }
__attribute__((weak)) void *dbgheap_redirected_realloc(void *p, __SIZE_TYPE__ size) { return dbgheap_plain_realloc(p, size); }

#ifdef __cplusplus
}
#endif

#endif
#endif
