#include "textflag.h"

// The assembler does not know PREFETCHW.
#define PREFETCHW_AX BYTE $0x0F; BYTE $0x0D; BYTE $0x08

TEXT ·Prefetch(SB), NOSPLIT, $0-24
	MOVQ       record+0(FP), AX
	PREFETCHW_AX
	MOVQ       p+8(FP), AX
	MOVQ       n+16(FP), BX
	ADDQ       AX, BX
	ANDQ       $-64, AX

line:
	PREFETCHW_AX
	ADDQ       $64, AX
	CMPQ       AX, BX
	JB         line
	RET
