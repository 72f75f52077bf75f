#include "textflag.h"

// The kernel calls this with the ucontext in DX. Bit 1 of its page-fault error
// code is set for a write. R10 and R11 are scratch in the C calling convention.
TEXT ·accessHandler(SB), NOSPLIT|NOFRAME, $0-0
	MOVQ 192(DX), R10
	SHRQ $1, R10
	ANDQ $1, R10
	INCQ R10
	MOVQ ·accessNote(SB), R11
	MOVB R10, (R11)
	MOVQ ·nextHandler(SB), R11
	JMP  R11

TEXT ·accessHandlerAddr(SB), NOSPLIT, $0-8
	LEAQ ·accessHandler(SB), AX
	MOVQ AX, ret+0(FP)
	RET
