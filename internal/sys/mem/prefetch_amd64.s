#include "textflag.h"

TEXT ·Prefetch(SB), NOSPLIT, $0-8
	MOVQ       at+0(FP), AX
	PREFETCHT0 (AX)
	RET

TEXT ·Pause(SB), NOSPLIT, $0-0
	PAUSE
	RET
