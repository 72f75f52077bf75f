// What the allocator needs of the system. None of it changes the last error: free must not.

#include <string.h>
#include <windows.h>

#include "internal.h"

// succeeded returns whether a call did, and puts the last error back.
static int succeeded(DWORD saved_error, int result) {
	SetLastError(saved_error);
	return result != 0;
}

size_t dbgheap_page_size(void) { return 4096; }

// Committed pages take no memory until they are touched, so sparse ones need nothing special.
void *dbgheap_map(size_t size, int sparse) {
	(void)sparse;
	DWORD saved = GetLastError();
	void *p = VirtualAlloc(NULL, size, MEM_RESERVE | MEM_COMMIT, PAGE_READWRITE);
	SetLastError(saved);
	return p;
}

void dbgheap_unmap(void *p, size_t size) {
	(void)size;
	DWORD saved = GetLastError();
	succeeded(saved, VirtualFree(p, 0, MEM_RELEASE));
}

void dbgheap_populate(void *p, size_t size) { (void)p, (void)size; }

int dbgheap_discard(void *p, size_t size) {
	DWORD saved = GetLastError();
	int gone = VirtualFree(p, size, MEM_DECOMMIT);
	while (gone && VirtualAlloc(p, size, MEM_COMMIT, PAGE_READWRITE) == NULL)
		Sleep(1); // another process has taken what this one just gave back
	return succeeded(saved, gone);
}

int dbgheap_protect(void *p, size_t size, int sealed) {
	DWORD saved = GetLastError(), before;
	return succeeded(saved, VirtualProtect(p, size, sealed ? PAGE_NOACCESS : PAGE_READWRITE, &before));
}

void dbgheap_yield(void) { SwitchToThread(); }

void dbgheap_say(const char *text) {
	DWORD saved = GetLastError(), written;
	succeeded(saved, WriteFile(GetStdHandle(STD_ERROR_HANDLE), text, (DWORD)strlen(text), &written, NULL));
}

void dbgheap_trap(void) { DebugBreak(); }

uintptr_t dbgheap_thread_record(void) { return 0; }

long dbgheap_thread_id(void) { return (long)GetCurrentThreadId(); }

int dbgheap_thread_ended(long id) {
	DWORD saved = GetLastError();
	HANDLE thread = OpenThread(SYNCHRONIZE, FALSE, (DWORD)id);
	if (thread == NULL)
		return succeeded(saved, GetLastError() == ERROR_INVALID_PARAMETER);
	int ended = WaitForSingleObject(thread, 0) == WAIT_OBJECT_0;
	CloseHandle(thread);
	return succeeded(saved, ended);
}
