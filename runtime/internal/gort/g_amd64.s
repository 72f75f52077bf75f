#include "textflag.h"

TEXT ·G(SB), NOSPLIT, $0-8
	MOVQ TLS, AX
	MOVQ 0(AX)(TLS*1), AX
	MOVQ AX, ret+0(FP)
	RET

// threadG is called by C. It changes only the flags and AX, the result.
TEXT ·threadG(SB), NOSPLIT|NOFRAME, $0-0
	MOVQ TLS, AX
#ifdef GOOS_windows
	// A thread that Go does not know has no place for a g.
	TESTQ AX, AX
	JNZ   known
	RET

known:
#endif
	MOVQ 0(AX)(TLS*1), AX
	RET

TEXT ·ThreadG(SB), NOSPLIT, $0-8
	LEAQ ·threadG(SB), AX
	MOVQ AX, ret+0(FP)
	RET
