// What the files for Windows share.

#undef _WIN32_WINNT
#define _WIN32_WINNT 0x0A00 // Windows 10, as Go needs
#include <windows.h>

#include "internal.h"

// The linker puts this at the start of the program, or of the DLL that Go is built as.
extern char own_module[] __asm__("__ImageBase");

static inline IMAGE_OPTIONAL_HEADER *header_of(char *module) {
	return &((IMAGE_NT_HEADERS *)(module + ((IMAGE_DOS_HEADER *)module)->e_lfanew))->OptionalHeader;
}

static inline int in_module(char *module, const void *p) { return (uintptr_t)p - (uintptr_t)module < header_of(module)->SizeOfImage; }

// dbgheap_start_threads is called once, before any native block is made.
void dbgheap_start_threads(void);
