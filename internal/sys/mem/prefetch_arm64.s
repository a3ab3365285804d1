#include "textflag.h"

TEXT ·Prefetch(SB), NOSPLIT, $0-8
	MOVD at+0(FP), R0
	PRFM (R0), PLDL1KEEP
	RET

TEXT ·Pause(SB), NOSPLIT, $0-0
	YIELD
	RET
