// What must be done on, or to, another thread than the one that asks.

#include <string.h>

#include "interpose_windows.h"

// A goroutine does not choose its thread, and Go may end any thread. What a library
// kept in the variables of such a thread is lost with it, but is not the program's leak.

static DWORD at_thread_end = FLS_OUT_OF_INDEXES;

static void exempt_from(void *const *words, size_t size, int depth) {
	for (size_t i = 0; i < size / sizeof *words && depth > 0; i++) {
		struct layout *s = native_span(words[i]);
		struct block b;
		int live = s != NULL && find_block(s, words[i], &b) && b.record->freed == 0;
		if (live && !(__atomic_fetch_or(&b.record->bits, bit_exempt, __ATOMIC_SEQ_CST) & bit_exempt))
			exempt_from((void **)b.data, b.size, depth - 1);
	}
}

static void WINAPI go_thread_ends(void *unused) {
	(void)unused;
	// GCC keeps a thread's variables in blocks, behind a few tables that it frees itself.
	enum { slots = TLS_MINIMUM_AVAILABLE + 1024, depth = 5 };
	for (DWORD i = 0; i < slots; i++) {
		void *value = TlsGetValue(i);
		exempt_from(&value, sizeof value, depth);
	}
	exempt_from((void **)thread_variables(), (uintptr_t)_tls_end - (uintptr_t)_tls_start, 1);
}

void dbgheap_start_threads(void) { at_thread_end = FlsAlloc(go_thread_ends); }

void dbgheap_go_thread_allocates(void) {
	DWORD saved = GetLastError();
	FlsSetValue(at_thread_end, &at_thread_end);
	SetLastError(saved);
}

// can_unwind reports whether a function's frame lies on this thread's stack. Above C's
// frames come Go's, whose frame pointers lead to a goroutine's stack or nowhere. Wine's
// RtlCaptureStackBackTrace follows those, and kills the thread.
static int can_unwind(const CONTEXT *c, const unsigned char *unwind_info) {
	const NT_TIB *thread;
	__asm__("movq %%gs:0x30, %0" : "=r"(thread)); // NtCurrentTeb, which GCC 12 warns of
	enum { stack_pointer = 4 };
	int number = unwind_info[3] & 0xF; // of the register that holds the frame, or 0
	DWORD64 frame;
	memcpy(&frame, (const char *)c + offsetof(CONTEXT, Rax) + (number != 0 ? number : stack_pointer) * sizeof frame, sizeof frame);
	return (uintptr_t)thread->StackLimit <= c->Rsp && c->Rsp <= frame && frame < (uintptr_t)thread->StackBase;
}

size_t dbgheap_unwind(uintptr_t pc, uintptr_t *to, size_t most) {
	enum { own_frames = 12 };
	CONTEXT c;
	RtlCaptureContext(&c);
	size_t count = 0;
	for (size_t depth = 0; count < most && depth < own_frames + count; depth++) {
		DWORD64 module, frame;
		void *handler_data;
		RUNTIME_FUNCTION *function = RtlLookupFunctionEntry(c.Rip, &module, NULL);
		if (function == NULL || !can_unwind(&c, (const unsigned char *)module + function->UnwindData))
			break;
		RtlVirtualUnwind(UNW_FLAG_NHANDLER, module, c.Rip, function, &c, &handler_data, &frame, NULL);
		if (c.Rip != 0 && (count > 0 || c.Rip == pc))
			to[count++] = c.Rip;
	}
	return count;
}

// A thread that waits in C may have its only pointer to a block in a register.
void dbgheap_registers(const int32_t *threads, size_t count, uintptr_t *words) {
	enum { general = 16, first_kept_vector = 6, kept_vectors = 10 };
	for (size_t i = 0; i < count; i++, words += register_words) {
		HANDLE thread = OpenThread(THREAD_GET_CONTEXT | THREAD_SUSPEND_RESUME, FALSE, (DWORD)threads[i]);
		if (thread == NULL)
			continue;
		CONTEXT context = {.ContextFlags = CONTEXT_INTEGER | CONTEXT_FLOATING_POINT};
		int read = 0;
		if ((DWORD)threads[i] != GetCurrentThreadId() && SuspendThread(thread) != (DWORD)-1) {
			read = GetThreadContext(thread, &context);
			ResumeThread(thread);
		}
		if (read) {
			memcpy(words, (char *)&context + offsetof(CONTEXT, Rax), general * sizeof *words);
			memcpy(words + general, &context.FltSave.XmmRegisters[first_kept_vector], kept_vectors * sizeof(M128A));
		}
		CloseHandle(thread);
	}
}
