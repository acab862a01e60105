/* The loops for any processor: x86-64 and ARM64 both have vectors of two doubles. */

#include "job.h"

/* No fused multiply-adds here: see `run` in module.c. */
#ifdef __clang__
#pragma clang fp contract(off)
#else
#pragma GCC optimize("fp-contract=off")
#endif

#define WIDTH 2
#define OUTPUTS_AT_ONCE 1
#define RUN run_baseline
#include "loops.h"
