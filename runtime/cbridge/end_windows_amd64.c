// Lets the program go on after a hit on a native block's guard page.

#include "interpose_windows.h"

#include "fault.h"

static LONG note_exception(EXCEPTION_POINTERS *e) {
	const CONTEXT *c = e->ContextRecord;
	const ULONG_PTR *detail = e->ExceptionRecord->ExceptionInformation;
	struct machine at = {.pc = c->Rip, .sp = c->Rsp, .fp = c->Rbp, .access = detail[0] == 1 ? 2 : 1};
	return dbgheap_note_page_hit((char *)detail[1], &at) ? EXCEPTION_CONTINUE_EXECUTION : EXCEPTION_CONTINUE_SEARCH;
}

// Windows runs a handler on the stack that faulted, and a goroutine's has no room to spare.
static LONG WINAPI on_exception(EXCEPTION_POINTERS *e) {
	static _Alignas(16) char stack[64 << 10];
	static int stack_lock;
	if (e->ExceptionRecord->ExceptionCode != EXCEPTION_ACCESS_VIOLATION || native_span((void *)e->ExceptionRecord->ExceptionInformation[1]) == NULL)
		return EXCEPTION_CONTINUE_SEARCH;
	enum { for_arguments = 32 };
	LONG result;
	char *other = stack + sizeof stack - for_arguments;
	lock(&stack_lock);
	__asm__ volatile("xchg %%rsp, %%rbx; call *%%rsi; xchg %%rsp, %%rbx"
	                 : "=a"(result), "+c"(e)
	                 : "b"(other), "S"(note_exception)
	                 : "rdx", "r8", "r9", "r10", "r11", "xmm0", "xmm1", "xmm2", "xmm3", "xmm4", "xmm5", "cc", "memory");
	unlock(&stack_lock);
	return result;
}

void dbgheap_watch_end(int library) {
	(void)library;
	if (shared.max_paged > 0)
		AddVectoredExceptionHandler(1, on_exception);
}
