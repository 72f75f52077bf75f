#include "textflag.h"

TEXT ·G(SB), NOSPLIT, $0-8
	MOVD g, R0
	MOVD R0, ret+0(FP)
	RET

// threadG is called by C, which expects R27, R28 and R30 to be kept.
TEXT ·threadG(SB), NOSPLIT|NOFRAME, $0-0
	MOVD g, R9
	MOVD R27, R10
	MOVD R30, R11
	BL   runtime·load_g(SB)
	MOVD g, R0
	MOVD R9, g
	MOVD R10, R27
	MOVD R11, R30
	RET

TEXT ·ThreadG(SB), NOSPLIT, $0-8
	MOVD $·threadG(SB), R0
	MOVD R0, ret+0(FP)
	RET
